"""The likelihood-ratio comparison of nested fits."""

import numpy as np
from scipy import special, stats
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import warn_unreliable
from .._estimators.common import as_model
from .._estimators.likelihood import LikelihoodEstimator
from .._families.family import Family
from .._fitted.criteria import Basis
from ..results import LikelihoodRatioResult
from .nesting import Nesting


@public
def likelihood_ratio_test(
    smaller: LikelihoodEstimator, larger: LikelihoodEstimator
) -> LikelihoodRatioResult:
    """Test a fitted :class:`~skspatial_spec.LikelihoodEstimator` against one that extends it.

    Where the smaller model puts a nugget, a variance ratio or a random term at zero, the law is a
    mixture of chi-squares. The p-value assumes even variance.

    Parameters
    ----------
    smaller : LikelihoodEstimator
        The fit under the null hypothesis.
    larger : LikelihoodEstimator
        A fit to the same data, of which ``smaller`` is a special case. With REML, both must have
        the same trend.

    Returns
    -------
    LikelihoodRatioResult
        The ``statistic``, ``df``, ``n_on_boundary`` and ``pvalue``.

    References
    ----------
    Self, S. G. and Liang, K.-Y. (1987). Asymptotic properties of maximum likelihood estimators and
    likelihood ratio tests under nonstandard conditions. Journal of the American Statistical
    Association 82, 605-610.

    Examples
    --------
    >>> from skspatial_spec import LikelihoodEstimator
    >>> from skspatial_spec.datasets import load_wheat
    >>> from skspatial_spec.models import SAR
    >>> fits = [LikelihoodEstimator(SAR(isotropic=b)).fit(load_wheat().data) for b in (True, False)]
    >>> likelihood_ratio_test(*fits).pvalue < 0.001
    True
    """
    for fit in (smaller, larger):
        if not isinstance(fit, LikelihoodEstimator):
            raise ValueError(f"Both fits must be by LikelihoodEstimator; got {type(fit).__name__}.")
        check_is_fitted(fit)
        fit._require_free_scale("likelihood_ratio_test")
    null, other = smaller._fitted_model(), larger._fitted_model()
    if null.field.digest() != other.field.digest():
        raise ValueError(
            "The two estimators were fitted to different data, or on different scales."
        )
    if reason := Basis("exact", null.regression.contrasts()).conflict(
        Basis("exact", other.regression.contrasts())
    ):
        raise ValueError(f"The likelihoods are not comparable: {reason}.")
    terms, more = (p.regression.problem.rows[:-1] for p in (null, other))
    inner, outer = (fit._oriented()._bind(null.field.ndim) for fit in (smaller, larger))
    if inner.n_lost > outer.n_lost:
        outer = as_model(larger)._bind_differences() or outer
    extra = _extra_coefficients(inner, outer) if inner.n_lost == outer.n_lost else None
    drawn, all_drawn = (
        {frozenset(t.name.split(":")) for t, _ in m.solver.random} for m in (null, other)
    )
    added = len(all_drawn - drawn)
    df = outer.n_estimated - inner.n_estimated + len(more) - len(terms) + added
    if (
        extra is None
        or df < 1
        or drawn - all_drawn
        or not np.allclose(terms @ more.T @ more, terms, atol=1e-7)
    ):
        raise ValueError(
            "The first fit must be a special case of the second, in its model and in its trend. "
            "Compare other fits by their BIC."
        )
    if len(extra) < outer.n_estimated - inner.n_estimated:
        warn_unreliable(
            "Some of the larger model's coefficients have no effect under the smaller, so the "
            "p-value is only a guide."
        )
    if inner.names and null.solver.exact != other.solver.exact and null.field.ndim > 1:
        warn_unreliable(
            "One likelihood is exact and the other approximate, which favours the exact one. Fit "
            "both with solver='neighbours'."
        )
    statistic = max(2 * float(larger.log_likelihood_ - smaller.log_likelihood_), 0.0)
    inside = {c.name for c in inner.coefficients if c.fixed and c.default > c.lower}
    bounded = added + sum(
        outer.coefficients[k].closed and outer.names[k] not in inside for k in extra
    )
    held = np.arange(bounded + 1)
    tails = np.where(
        df > held, special.chdtrc(np.maximum(df - held, 1), statistic), statistic < 1e-6
    )
    pvalue = float(stats.binom.pmf(held, bounded, 0.5) @ tails)
    return LikelihoodRatioResult(
        statistic=statistic, df=df, n_on_boundary=bounded, pvalue=min(pvalue, 1.0)
    )


def _extra_coefficients(inner: Family, outer: Family) -> list[int] | None:
    """Those that lead out of the inner family, or None if it is not a part of the outer."""
    if not outer.names:
        return None if inner.names else []
    nesting = Nesting(inner, outer)
    spectra = [
        family.evaluate(theta, nesting.grid)[0][0, 1:]
        for family, theta in ((inner, nesting.probe), (outer, nesting.point))
    ]
    if np.log(spectra[0] / spectra[1]).std() > 1e-5:
        return None
    fixed = [k for k, c in enumerate(outer.coefficients) if c.fixed]
    if not np.allclose(nesting.point[0, fixed], outer.default[fixed], atol=1e-4):
        return None
    held = {c.name for c in inner.coefficients if c.fixed}
    return [k for k in outer.free if k in nesting.extra or outer.names[k] in held]
