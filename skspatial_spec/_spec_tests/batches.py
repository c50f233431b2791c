"""Testing many fields at once, without the standard errors and reports, for studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._lattice.field import Field
from .._resampling.engine import batch_size, bootstrap_pvalue
from .._typing import Array
from .base import BaseSpecTest
from .procedure import Replicates
from .trends import Trend


def run_on_batch(
    test: BaseSpecTest,
    fields: Sequence[Field],
    exog: Any,
    rng: np.random.Generator,
    draws: int | None,
) -> Array:
    """Test fields that share a lattice and its gaps.

    Each row holds a statistic and its p-value, or with ``draws`` so many replicates instead.
    """
    fields, detrend = test._detrended(fields, exog)
    trends = [Trend(field, detrend) for field in fields]
    # On a series, what was removed matters to the choice of calibration and to replicates alone.
    moot = fields[0].ndim == 1 and test.calibration == "asymptotic"
    kinds = [(test._leaks(t.field, exog), None if moot else t.removed) for t in trends]
    out = np.empty((len(fields), 1 + (draws or 1)))
    for kind in dict.fromkeys(kinds):
        rows = [row for row, own in enumerate(kinds) if own == kind]
        alike = [replace(fields[row], leaky=True) if kind[0] else fields[row] for row in rows]
        out[rows] = _run_on_alike(test, alike, trends[rows[0]], exog, rng, draws)
    return out


def _run_on_alike(
    test: BaseSpecTest,
    fields: list[Field],
    trend: Trend,
    exog: Any,
    rng: np.random.Generator,
    draws: int | None,
) -> Array:
    procedure = test._procedure(fields[0], exog)
    values = np.array([test._values(test._errors(f, procedure), procedure) for f in fields])
    fit = procedure.estimate(values)
    outcome = procedure.measure(values, fit, detailed=True)
    statistics = list(enumerate(outcome.statistic))
    if test._choose_calibration(procedure, fields[0], trend.doubt(procedure)) == "asymptotic":
        if draws:
            raise ValueError("method='warp' needs a test that is calibrated by the bootstrap.")
        return np.array([[x, procedure.law(outcome, row).sf(x)] for row, x in statistics])
    rows, detrend = [], trend.for_replicates(procedure)
    for row, statistic in statistics:
        task = Replicates(procedure, *procedure.null_model(values[row], fit, row), detrend)
        total, size = draws or test.n_bootstrap, batch_size(task.scheme.cells)
        null = np.concatenate(
            [task(rng, min(size, total - done))[:, 0] for done in range(0, total, size)]
        )
        null = np.where(np.isfinite(null), null, np.inf)
        rows.append([statistic, *(null if draws else [bootstrap_pvalue(statistic, null)])])
    return np.array(rows)
