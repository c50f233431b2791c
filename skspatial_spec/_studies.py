"""Monte Carlo studies of a test's size and power."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.gaussian_process.kernels import Kernel

from ._calls import public
from ._checks import check_choice, check_level
from ._families.coefficients import Coefficients
from ._families.simulation import Simulator
from ._field.field import Field, as_field
from ._notes import collecting
from ._pipelines import fit_transformed, flat_steps
from ._resampling.engine import (
    Task,
    bootstrap_pvalue,
    check_draws,
    check_n_jobs,
    entropy_of,
    run_batches,
)
from ._spec_tests.base import BaseSpecTest
from ._typing import Array, Seed, Shape
from .models import SpectralModel
from .models._base import check_model, check_shape
from .preprocessing import OLSDetrender

_BATCH = 50


@dataclass(frozen=True)
class RejectionRate:
    """The result of :func:`rejection_rate`.

    The parameters are also its attributes. From ``pvalues``, the rate at any other level follows.

    Parameters
    ----------
    rate : float
        The share of replications that reject.
    stderr : float
        The Monte Carlo error of that share.
    alpha : float
        The level of the test.
    pvalues : ndarray of shape (n_replications,)
        The p-value of each replication.
    statistics : ndarray of shape (n_replications,)
        The statistic of each replication.
    """

    rate: float
    stderr: float
    alpha: float
    pvalues: Array = field(repr=False)
    statistics: Array = field(repr=False)


def _draw(simulator: Simulator, shape: Shape, rng: np.random.Generator) -> Array:
    return simulator(rng, 1).reshape(shape)


@dataclass
class _Replications:
    test: BaseEstimator
    draw: Callable[[np.random.Generator], Any]
    observed: Array | None
    n_draws: int | None

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        *earlier, last = flat_steps(self.test)
        samples = [self._sample(rng, earlier) for _ in range(count)]
        # Fits near the edge are part of what is being measured.
        with collecting(), np.errstate(all="ignore"):
            if not isinstance(last, BaseSpecTest):
                return np.array([self._foreign(last, X, exog, rng) for X, exog in samples])
            fields = [as_field(X) for X, _ in samples]
            first = fields[0]
            alike = all(exog is None for _, exog in samples) and all(
                np.array_equal(np.isnan(f.values), np.isnan(first.values)) for f in fields
            )
            step = max(1, 2**17 // first.values.size) if alike else 1
            return np.vstack(
                [
                    self._ours(last, fields[k : k + step], samples[k][1], rng)
                    for k in range(0, count, step)
                ]
            )

    def _sample(self, rng: np.random.Generator, earlier: list[BaseEstimator]) -> tuple[Any, Any]:
        sample = self.draw(rng)
        X, exog = sample if isinstance(sample, tuple) else (sample, None)
        if self.observed is not None:
            X = np.where(self.observed, X, np.nan)
        for step in earlier:
            if not isinstance(step, BaseSpecTest):
                if exog is not None and isinstance(step, OLSDetrender):
                    X, exog = fit_transformed(clone(step), X, exog), None
                else:
                    X = fit_transformed(clone(step), X)
        return X, exog

    def _ours(
        self, test: BaseSpecTest, fields: list[Field], exog: object, rng: np.random.Generator
    ) -> Array:
        """Each row holds a statistic and its p-value, or with ``n_draws`` so many replicates."""

        def draw(task: Task, total: int, size: int) -> Array:
            return np.vstack([task(rng, min(size, total - k)) for k in range(0, total, size)])

        if self.n_draws:
            test = clone(test).set_params(n_bootstrap=self.n_draws)
        rows = []
        for result in test._run(test._cases(fields, exog), draw, study=True):
            x = result.statistic
            if result.replicates is not None:
                null = np.where(np.isfinite(result.replicates), result.replicates, np.inf)[:, 0]
                rows.append([x, *(null if self.n_draws else [bootstrap_pvalue(x, null)])])
            elif result.law and not self.n_draws:
                rows.append([x, result.law.sf(x)])
            else:
                raise ValueError("method='warp' needs a test that is calibrated by the bootstrap.")
        return np.array(rows)

    def _foreign(
        self, test: BaseEstimator, X: Any, exog: Any, rng: np.random.Generator
    ) -> list[float]:
        if self.n_draws:
            raise ValueError("method='warp' needs one of this package's tests.")
        test = clone(test)
        if "random_state" in test.get_params():
            test.set_params(random_state=int(rng.integers(2**31)))
        test.fit(X, **({} if exog is None else {"exog": exog}))
        if not hasattr(test, "pvalue_") or not hasattr(test, "statistic_"):
            raise ValueError(
                f"{type(test).__name__} is not a test: fit must set statistic_ and pvalue_."
            )
        return [test.statistic_, test.pvalue_]


@public
def rejection_rate(
    test: BaseEstimator,
    truth: SpectralModel | Callable[[np.random.Generator], Any],
    shape: Shape | int | None = None,
    coef: Coefficients = None,
    *,
    innovations: Any = None,
    observed: Any = None,
    n_replications: int = 1000,
    alpha: float = 0.05,
    method: str = "full",
    n_draws: int = 1,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> RejectionRate:
    """Measure how often a test rejects data from a known source: its size, or its power.

    Warnings about single replications are silenced, but no replication is left out: one that
    fails raises its error.

    The test's own ``n_jobs`` and ``random_state`` are not used.

    Parameters
    ----------
    test : test or Pipeline
        In a Pipeline the last step is the test. Any estimator whose ``fit`` sets ``statistic_``
        and ``pvalue_`` will do.
    truth : SpectralModel, kernel or callable
        A model to simulate, a scikit-learn kernel at its own values, or a function that maps a
        numpy Generator to ``X`` or ``(X, exog)``.
    shape : int or tuple of int, optional
        The number of cells along each axis of a simulated field.
    coef : array-like or dict, optional
        The model's coefficients, in the order of ``coef_names`` or by name.
    innovations : frozen scipy.stats distribution, array or callable, optional
        The law of a simulated model's innovations. Gaussian by default.
    observed : array of bool, optional
        The cells to keep. The others become missing.
    n_replications : int, default=1000
        At most 10,000,000.
    alpha : float, default=0.05
        The significance level. An interval has coverage ``1 - alpha``.
    method : {"full", "warp"}, default="full"
        ``"full"`` runs the whole test on each field. ``"warp"`` draws only ``n_draws`` bootstrap
        replicates of each, and pools them all (Hidalgo and Seo, Section 5). That is far faster,
        and right as far as the null distribution is the same for all the fields.
    n_draws : int, default=1
        The number of bootstrap replicates for each field under ``method="warp"``.
    n_jobs : int, optional
        The number of workers. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The seed or source of the random numbers.
    verbose : bool or int, default=0
        Whether to show progress.

    Returns
    -------
    RejectionRate
        The share of rejections, its error, and each replication's result.

    References
    ----------
    Hidalgo, J. and Seo, M. H. (2015). Specification tests for lattice processes.

    Examples
    --------
    >>> from skspatial_spec import PortmanteauTest
    >>> from skspatial_spec.models import SAR, SMA
    >>> study = rejection_rate(
    ...     PortmanteauTest(SMA()), SAR(), (20, 20), [0.2],
    ...     n_replications=50, method="warp", random_state=0,
    ... )
    >>> study.rate > 0.9
    True
    """
    alpha, count = check_level(alpha), check_draws("n_replications", n_replications)
    check_n_jobs(n_jobs)
    warp = check_choice("method", method, ("full", "warp")) == "warp"
    if isinstance(truth, SpectralModel | Kernel):
        shape = check_shape(shape)
        truth = partial(_draw, check_model(truth)._simulator(shape, coef, None, innovations), shape)
    elif (
        not callable(truth)
        or isinstance(truth, type)
        or any(x is not None for x in (shape, coef, innovations))
    ):
        raise ValueError(
            "truth must be a model, with shape and coef, or a function of a Generator alone."
        )
    mask = None if observed is None else np.asarray(observed, dtype=bool)
    if warp:
        check_draws("n_draws * n_replications", count * check_draws("n_draws", n_draws))
    task = _Replications(test, truth, mask, n_draws if warp else None)
    rows = run_batches(
        task,
        count,
        _BATCH,
        entropy_of(random_state),
        n_jobs,
        "Replications" if verbose else None,
    )
    statistics = rows[:, 0]
    if not np.isfinite(statistics).all():
        raise ValueError(
            f"{np.sum(~np.isfinite(statistics))} replications gave no statistic. Check the data."
        )
    pvalues = bootstrap_pvalue(statistics, rows[:, 1:]) if warp else rows[:, 1]
    rate = float(np.mean(pvalues <= alpha))
    stderr = math.sqrt(rate * (1 - rate) / count)
    if warp:
        # The pooled critical value is itself uncertain, by this much in probability.
        spread = math.sqrt(alpha * (1 - alpha) / rows[:, 1:].size)
        stderr = math.hypot(stderr, float(np.mean(np.abs(pvalues - alpha) <= 2 * spread)) / 4)
    return RejectionRate(rate, stderr, alpha, pvalues, statistics)
