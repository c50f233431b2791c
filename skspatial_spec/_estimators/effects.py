"""What a fit by the likelihood says of its terms: F tests, adjusted means and BLUPs."""

import itertools
import math

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import check_choice, warn_unreliable
from .._field.formula import read_terms
from .._fitted.likelihood import LikelihoodModel
from .._linalg import gram, inverse_root
from .._precision.kenward_roger import pair_variances
from .._summary import some
from .._trend.design import REMOVED_MEANS
from .._trend.margins import complement, hypothesis, marginal_means
from .._typing import Array
from ..results import AdjustedMeansResult, AnovaResult, RandomEffectsResult
from .pairs import pair_pvalues, quasi_stderr
from .prediction import PredictionMixin


class EffectsMixin(PredictionMixin):
    @public
    def anova(self) -> AnovaResult:
        """Test each fixed term by Kenward and Roger's F, which allows for estimated variances.

        The hypothesis is that the term's marginal means are equal, with the other factors' levels
        weighted equally (type III). For a covariate, it is that the mean slope is zero.

        Returns
        -------
        AnovaResult
            The arrays ``terms``, ``statistic`` (F), ``df_num``, ``df_den`` and ``pvalue``.

        References
        ----------
        Kenward, M. G. and Roger, J. H. (1997). Small sample inference for fixed effects from
        restricted maximum likelihood. Biometrics 53, 983-997.
        """
        check_is_fitted(self)
        return anova(self._fitted_model())

    @public
    def adjusted_means(
        self,
        name: str,
        *,
        adjust: str = "none",
        method: str = "kenward-roger",
        weights: str = "equal",
    ) -> AdjustedMeansResult:
        """Return the estimated marginal means of a fixed factor, and compare them in pairs.

        Parameters
        ----------
        name : str
            A factor of ``exog``, or an interaction such as ``"a:b"``.
        adjust : {"none", "tukey", "holm", "fdr"}, default="none"
            How ``pvalues`` allow for the number of pairs. Tukey's and Holm's bound the chance of
            any false difference, and Benjamini and Hochberg's the expected share of them.
        method : {"kenward-roger", "wald"}, default="kenward-roger"
            Wald's method takes the variances as known, so ``df`` is infinite.
        weights : {"equal", "observed"}, default="equal"
            The weights of the other factors' levels. Where other terms tie the levels together, so
            that equal weights have no estimate, the observed ones are used.

        Returns
        -------
        AdjustedMeansResult
            The ``levels``, ``means``, ``stderr`` and ``quasi_stderr``. For the pairs, the matrices
            ``sed`` (standard errors of differences), ``df`` and ``pvalues``, and ``average_sed``.

        References
        ----------
        Kenward, M. G. and Roger, J. H. (1997). Small sample inference for fixed effects from
        restricted maximum likelihood. Biometrics 53, 983-997.
        """
        check_is_fitted(self)
        return adjusted_means(self._fitted_model(), name, adjust, method, weights)

    @public
    def random_effects(self, term: str) -> RandomEffectsResult:
        """Return the best linear unbiased predictions (BLUPs) of a random term's effects.

        Parameters
        ----------
        term : str
            One of the terms in ``random``, such as ``"gen"`` or ``"rep:block"``.

        Returns
        -------
        RandomEffectsResult
            The ``levels``, their ``effects`` and ``stderr``, and Cullis's ``heritability``.

        References
        ----------
        Cullis, B. R., Smith, A. B. and Coombes, N. E. (2006). On the design of early generation
        variety trials with correlated data. Journal of Agricultural, Biological, and Environmental
        Statistics 11, 381-393.
        """
        check_is_fitted(self)
        return random_effects(self._fitted_model(), term)


def anova(model: LikelihoodModel) -> AnovaResult:
    posterior, regression, rows = model.posterior, model.regression, []
    terms = [term for term in regression.design.fixed if not term.name.startswith(REMOVED_MEANS)]
    if not terms:
        raise ValueError(
            "The fit has no fixed terms to test. Give fit covariates or factors as exog."
        )
    if len(regression.kept) > regression.problem.restricted:
        warn_unreliable(
            "ML understates the variances, so these F tests reject too often. Use REML."
        )
    for term in terms:
        changes = hypothesis(regression.design, term)
        weights = regression.weights(complement(regression.aliasing(changes)) @ changes)
        weights = inverse_root(gram(weights @ posterior.root)) @ weights
        weights = weights[weights.any(axis=1)]
        if not len(weights):
            warn_unreliable(
                f"The term {term.name!r} has no degrees of freedom left, since other terms explain "
                "it or combinations of levels are missing, so it was not tested."
            )
            continue
        estimates = weights @ posterior.coef / math.sqrt(model.sigma2)
        rows.append((term.name, *model.kenward_roger.test(weights @ posterior.root, estimates)))
    keys = "terms", "statistic", "df_num", "df_den", "pvalue"
    return AnovaResult(**{key: np.array([row[k] for row in rows]) for k, key in enumerate(keys)})


def _marginal_means(model: LikelihoodModel, name: str, equal: bool) -> tuple[list[object], Array]:
    """The levels that have an estimate, and their means' weights on the trend's coefficients."""
    regression, design = model.regression, model.regression.design
    names = (name,) if name in design.factors else read_terms("name", name, None)[-1]
    if not set(names) <= set(design.factors):
        random = " It is random: see random_effects." * any(t.name == name for t in design.random)
        raise ValueError(
            f"There is no factor {name!r} among the fixed ones, {list(design.factors)}."
            f"{random or ' A factor is a column of exog that holds text or categories.'}"
        )
    choices = (marginal_means(design, names, equal=own) for own in dict.fromkeys([equal, False]))
    cells, changes = max(
        choices, key=lambda pair: (~regression.aliasing(pair[1]).any(axis=1)).sum()
    )
    known = np.asarray(~regression.aliasing(changes).any(axis=1))
    if known.sum() < min(2, len(known)):
        raise ValueError(
            f"The levels of {name!r} cannot be told from other terms of the trend: "
            f"{some(design.aliased or ['the differences'])} had to be left out. Drop the "
            "covariate or factor that repeats them."
        )
    parts = [
        [design.factors[f].levels[k] for f, k in zip(names, row, strict=True)] for row in cells
    ]
    levels = [row[0] if len(row) == 1 else ":".join(map(str, row)) for row in parts]
    if lost := [str(level) for level in itertools.compress(levels, ~known)]:
        warn_unreliable(
            f"The means of {some(lost)} have no estimate, since combinations of levels are "
            "missing, and were left out."
        )
    base = regression.terms()[:, regression.seen].mean(axis=1)
    return list(itertools.compress(levels, known)), base + regression.weights(changes[known])


def adjusted_means(
    model: LikelihoodModel,
    name: str,
    adjust: str = "none",
    method: str = "kenward-roger",
    weights: str = "equal",
) -> AdjustedMeansResult:
    equal = check_choice("weights", weights, ("equal", "observed")) == "equal"
    levels, combinations = _marginal_means(model, name, equal)
    rows, count = combinations @ model.posterior.root, len(levels)
    if check_choice("method", method, ("kenward-roger", "wald")) == "wald":
        covariance, df = gram(rows), np.full((count, count), np.inf)
    else:
        covariance = rows @ model.kenward_roger.covariance @ rows.T
        df = model.kenward_roger.pair_df(rows)
    errors = np.sqrt(model.sigma2 * np.maximum(pair_variances(covariance), 1e-300))
    means = model.regression.mean + combinations @ model.posterior.coef
    stderr, sed = np.diag(errors).copy(), errors * (1 - np.eye(count))
    return AdjustedMeansResult(
        levels=np.array(levels),
        means=means,
        stderr=stderr,
        quasi_stderr=quasi_stderr(sed) if count > 1 else stderr,
        sed=sed,
        average_sed=math.sqrt((sed**2).sum() / max(count * (count - 1), 1)),
        df=df,
        pvalues=pair_pvalues((means[:, None] - means) / errors, df, adjust),
    )


def random_effects(model: LikelihoodModel, name: str) -> RandomEffectsResult:
    """The BLUPs are ``s Z'Py``, and their errors have the covariance ``s I - s^2 Z'PZ``."""
    posterior, terms = model.posterior, {term.name: (term, s) for term, s in model.solver.random}
    same = [own for own in terms if set(own.split(":")) == set(str(name).split(":"))]
    if not same:
        raise ValueError(f"There is no random term {name!r}; the fit has {list(terms)}.")
    term, ratio = terms[same[0]]
    marks = term.marks(model.solver.observed)[: term.n_seen]
    explained = ratio * posterior.project(posterior.factor.solve(marks)) @ marks.T
    between = pair_variances(explained)[np.triu_indices(len(marks), 1)]
    return RandomEffectsResult(
        levels=np.array(term.levels[: term.n_seen]),
        effects=ratio * model.regression.sigma * marks @ posterior.dual,
        stderr=np.sqrt(model.sigma2 * ratio * np.maximum(1 - np.diag(explained), 0)),
        heritability=float(between.mean() / 2),
    )
