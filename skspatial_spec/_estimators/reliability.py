"""Where a fit cannot be trusted, and what to say of it."""

import contextlib
import copy
import math
from collections.abc import Callable

import numpy as np

from .._checks import warn_unreliable
from .._families.family import Family
from .._field.field import Field
from .._linalg import damped_inverse
from .._precision.banded import BandedSolver
from .._precision.fit import mask_of
from .._precision.solver import Problem
from .._precision.unit_root import UnitRootRatio
from .._resampling.engine import bootstrap_pvalue
from .._spectral.fitter import Fitter
from .._trend.design import Design
from .._typing import Array

#: Above this ratio of true to large-sample variance, an exact fit has half the error or less.
_MAX_LEAKAGE = 4.0
#: The factor by which gaps may raise the periodogram over the spectrum, at a typical frequency.
#: Beyond it, the exact fit's error was a half to two thirds of Whittle's in simulations.
_MAX_GAP_LEAK = 2.0
#: How many standard errors the exact likelihood may pull a series' estimate. A debiased fit's
#: errors allow for much of that, and with gaps the pull is mostly noise: each doubles the bound.
_MAX_PULL = 0.5
#: A root further than this over the length from one is never mistaken for a unit root.
_NEAR_UNIT_ROOT = 30
#: The check for a unit root fits autoregressions as long as the model's, so it skips very long
#: ones.
_LONGEST_CHECKED = 60
#: A unit root is ruled out at this level.
_LEVEL = 0.05


def doubt_about_whittle(field: Field, fitter: Fitter, theta: Array, leakage: float) -> str | None:
    """Why the exact likelihood may give quite another fit of this field."""
    family, gaps = fitter.family, field.observed is not None
    if not len(family.free):
        return None
    seasonal = family.extent[0] > len(family.names)
    if family.polynomials(theta) is not None and (gaps or seasonal):
        if (pull := _pull(field, family, theta)) > _MAX_PULL * 2 ** (fitter.debiased + gaps):
            cause = "the gaps leak into every frequency" if gaps else "a seasonal root lingers"
            return f"The estimate is biased by about {pull:.1f} standard errors, because {cause}."
    elif gaps:
        ratio = fitter.spectrum(theta[None])[0][0] / fitter.plain(theta[None])[0][0]
        if np.exp(np.log(ratio) @ fitter.weights) > _MAX_GAP_LEAK:
            return (
                "The data are smooth and have gaps, whose edges leak into every frequency, so the "
                "estimates can be far off."
            )
    if leakage > _MAX_LEAKAGE:
        return (
            f"The periodogram leaks: a coefficient's variance is {leakage:.1f} times what the data "
            "allow, and the estimates can be far off."
        )
    return None


def _pull(field: Field, family: Family, theta: Array) -> float:
    """The length of the exact likelihood's Newton step, for an ARMA model of this very series."""
    family = copy.copy(family)
    family.differences = np.ones(1)
    observed = mask_of(field)
    values = field.standardised()[0][observed]
    problem = Problem(np.vstack([np.ones(len(values)), values]), 1, len(values) - 1)
    derivatives = BandedSolver(family, observed).derivatives(theta, problem)
    return math.sqrt(
        derivatives.gradient @ damped_inverse(derivatives.curvature) @ derivatives.gradient / 2
    )


def warn_of_unit_root(
    field: Field, family: Family, theta: Array, design: Callable[[], Design]
) -> None:
    """Warn if a stationary autoregression cannot be told from an integrated one."""
    polynomials = family.polynomials(theta)
    if (
        polynomials is None
        or family.n_lost
        or not len(family.free)
        or not 1 < len(polynomials[0]) < _LONGEST_CHECKED
    ):
        return
    roots = np.roots(polynomials[0])
    if np.abs(1 - roots).min() > min(_NEAR_UNIT_ROOT / field.values.size, 0.25):
        return
    with contextlib.suppress(ValueError):
        # Beside a longer autoregression, a moving average would only cancel the difference.
        q = int(len(roots) == 1 and len(polynomials[1]) > 1)
        check = UnitRootRatio(field, design(), len(roots) - 1, q)
        null = check.null_statistics(np.random.default_rng(0).standard_normal((399, check.n_steps)))
        if (pvalue := bootstrap_pvalue(check.statistic, null)) > _LEVEL:
            warn_unreliable(
                f"The series may have a unit root (p = {pvalue:.2f}): this stationary fit cannot "
                "be told from an integrated one, whose trend and forecasts are far less certain. "
                "Compare LikelihoodEstimator(ARIMA(p, 1, q))."
            )
