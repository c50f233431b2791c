"""The one path from fields to their statistics and null distributions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from .._field.field import Field
from .._resampling.engine import Task, batch_size
from .._trend.removed import are_many
from .._typing import Array
from .laws import NullLaw
from .procedure import Case, Procedure, Replicates

#: Above this many cells, calibration="auto" takes the large-sample law where it can be trusted.
LARGE_LATTICE = 100_000


def is_large(field: Field) -> bool:
    return field.n_observed > LARGE_LATTICE


@dataclass(frozen=True)
class Calibrator:
    choice: str
    n_bootstrap: int
    #: From a task, a number of replicates and a batch size to the task's rows.
    draw: Callable[[Task, int, int], Array]

    def simulate(self, task: Replicates, least: int) -> Array:
        return self.draw(task, max(self.n_bootstrap, least), batch_size(task.scheme.cells))

    def choose(self, procedure: Procedure, field: Field, doubt: str | None) -> str:
        obstacles = {"asymptotic": procedure.no_asymptotics, "bootstrap": procedure.no_bootstrap}
        choice = self.choice
        if choice == "auto":
            large = is_large(field) and doubt is None
            wanted = large or procedure.prefers_asymptotics or procedure.no_bootstrap
            choice = "asymptotic" if wanted and not procedure.no_asymptotics else "bootstrap"
        if obstacles[choice]:
            other = "bootstrap" if choice == "asymptotic" else "asymptotic"
            remedy = (
                f"Nor can {other!r}: {obstacles[other]}."
                if obstacles[other]
                else f"Use calibration={other!r}."
            )
            raise ValueError(
                f"calibration={choice!r} cannot be used: {obstacles[choice]}. {remedy}"
            )
        return choice


@dataclass
class Result:
    """One field's statistic, with its law or its replicates if it was calibrated."""

    procedure: Procedure
    field: Field
    estimator: BaseEstimator | None
    statistic: float
    #: Those of the whole batch.
    details: dict[str, Array]
    doubt: str | None = None
    misfit: float = 0.0
    misfit_bound: float | None = None
    law: NullLaw | None = None
    #: Each row holds a replicate's statistic, and whether its fit converged.
    replicates: Array | None = None


def run_test(
    cases: Sequence[Case],
    setup: Callable[[Case], Procedure],
    calibration: Calibrator,
    study: bool = False,
    calibrate: bool = True,
) -> list[Result]:
    """Test fields that share a lattice and its gaps. Unless ``calibrate``, only measure them.

    A ``study`` fits alike fields in one batch, and makes no estimators.
    """
    # On a series, what was removed matters to the choice of calibration and to replicates alone.
    moot = cases[0].field.ndim == 1 and calibration.choice == "asymptotic"
    batched = [study and not case.exact and case.fitted is None for case in cases]
    alike: dict[object, list[int]] = {}
    for k, case in enumerate(cases):
        kind = (case.smooth, None if moot else case.residuals.removed) if batched[k] else k
        alike.setdefault(kind, []).append(k)
    results = {}
    for rows in alike.values():
        first = cases[rows[0]]
        procedure = setup(first)
        if calibrate:
            calibration.choose(procedure, first.field, None)
        procedure.prepare(calibration.simulate)
        fields = [procedure.errors(cases[k]) for k in rows]
        if batched[rows[0]]:
            values = np.array([procedure.values(field) for field in fields])
            estimator, fit = None, procedure.estimate(values)
        else:
            values = procedure.values(fields[0])[None]
            estimator, fit = procedure.fit_estimator(fields[0], first.fitted)
        outcome = procedure.measure(values, fit, detailed=True)
        if not study and not np.isfinite(outcome.statistic[0]):
            raise ValueError(
                "The statistic is undefined, because X has no variation at the frequencies that "
                "the test looks at. Check for constant rows or columns, or an exactly periodic "
                "pattern."
            )
        doubt = _doubt(procedure, first, estimator) if calibrate else None
        for row, (k, x) in enumerate(zip(rows, outcome.statistic.tolist(), strict=True)):
            results[k] = result = Result(
                procedure, fields[row], estimator, x, outcome.details, doubt
            )
            if not calibrate:
                continue
            if not study and (left := procedure.correlations(fit, outcome)):
                result.misfit, result.misfit_bound = left.gain(), left.bound()
            elif not study:
                result.misfit = procedure.misfit(values[row], fit, outcome)
            if calibration.choose(procedure, first.field, doubt) == "bootstrap":
                result.replicates = procedure.bootstrap(
                    first, values[row], fit, row, calibration.simulate
                )
            elif is_large(first.field):
                result.law = procedure.large_law(outcome, row, values[row], fit)
            else:
                result.law = procedure.law(outcome, row)
    return [results[k] for k in range(len(cases))]


def _doubt(procedure: Procedure, case: Case, estimator: BaseEstimator | None) -> str | None:
    if are_many(case.residuals.n_terms - procedure.n_skipped, case.field.n_observed):
        return "the trend that was removed has many terms for so few cells"
    return None if estimator is None else procedure.doubt(estimator)
