"""What a fit by the likelihood says of its terms: F tests, adjusted means and BLUPs."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import check_choice, warn_unreliable
from .._field.formula import Term, read_terms
from .._fitted.likelihood import LikelihoodModel
from .._linalg import gram, inverse_root
from .._precision.kenward_roger import pair_variances
from .._summary import some
from .._trend.design import REMOVED_MEANS
from .._trend.margins import complement, hypothesis, marginal_means
from .._typing import Array
from ..results import AdjustedMeansResult, AnovaResult, ContrastResult, RandomEffectsResult
from .pairs import dunnett_pvalues, pair_pvalues, quasi_stderr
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
        control: Any = None,
        adjust: str = "none",
        method: str = "kenward-roger",
        weights: str = "equal",
    ) -> AdjustedMeansResult:
        """Return the estimated marginal means of a fixed factor, and compare them in pairs.

        Parameters
        ----------
        name : str
            A factor of ``exog``, or an interaction such as ``"a:b"``.
        control : level, optional
            Compare each level with this one alone, by Dunnett's adjustment. Its row and column of
            ``pvalues`` hold the results, and the other pairs are NaN.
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
            The ``levels``, ``means``, ``back_transformed``, ``stderr`` and ``quasi_stderr``. For
            the pairs, the matrices ``sed`` (standard errors of differences), ``df`` and
            ``pvalues``, with ``average_sed`` and ``sed_by_kind``.

        References
        ----------
        Kenward, M. G. and Roger, J. H. (1997). Small sample inference for fixed effects from
        restricted maximum likelihood. Biometrics 53, 983-997.
        """
        check_is_fitted(self)
        return adjusted_means(self._fitted_model(), name, adjust, method, weights, control)

    @public
    def contrast(self, term: str, weights: Mapping[Any, float]) -> ContrastResult:
        """Estimate a weighted sum of adjusted means, and test that it is zero.

        Parameters
        ----------
        term : str
            A fixed factor, or an interaction such as ``"a:b"``.
        weights : dict
            The weight of each level, such as ``{"A": 1, "B": -0.5, "C": -0.5}``. The others have
            none. A level of an interaction is written ``"A:low"`` or ``("A", "low")``.

        Returns
        -------
        ContrastResult
            The ``estimate``, and its ``stderr``, ``df`` and ``pvalue`` by Kenward and Roger's
            method. After a transformation they are on its scale.
        """
        check_is_fitted(self)
        return contrast(self._fitted_model(), term, weights)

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
    regression, rows = model.regression, []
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
        if (test := _f_test(model, hypothesis(regression.design, term))) is None:
            warn_unreliable(
                f"The term {term.name!r} has no degrees of freedom left, since other terms explain "
                "it or combinations of levels are missing, so it was not tested."
            )
            continue
        rows.append((term.name, *test))
    keys = "terms", "statistic", "df_num", "df_den", "pvalue"
    return AnovaResult(**{key: np.array([row[k] for row in rows]) for k, key in enumerate(keys)})


def _f_test(model: LikelihoodModel, changes: Array) -> tuple[float, int, float, float] | None:
    """The test that these combinations are zero, as far as they have estimates."""
    posterior, regression = model.posterior, model.regression
    weights = regression.weights(complement(regression.aliasing(changes)) @ changes)
    weights = inverse_root(gram(weights @ posterior.root)) @ weights
    weights = weights[weights.any(axis=1)]
    if not len(weights):
        return None
    estimates = weights @ posterior.coef / math.sqrt(model.sigma2)
    return model.kenward_roger.test(weights @ posterior.root, estimates)


def incomplete_factorial_test(
    model: LikelihoodModel, names: Term
) -> tuple[float, int, float, float] | None:
    """If only some combinations of these factors occur, the test that all those are equal."""
    design = model.regression.design
    codes = np.column_stack([design.factors[name].codes for name in names])
    occur = set(map(tuple, codes[model.solver.observed.ravel()]))
    if len(occur) == math.prod(len(design.factors[name].levels) for name in names):
        return None
    cells, means = marginal_means(design, names)
    means = means[[tuple(cell) in occur for cell in cells]]
    return _f_test(model, means[1:] - means[0])


def named_unit(model: LikelihoodModel) -> float:
    """What turns Box and Cox's ``y ** power / power`` into the plain power that users name."""
    return model.scale.power or 1.0


def _position(levels: list[object], level: object) -> int:
    spelt = [str(own) for own in levels]
    text = ":".join(map(str, level)) if isinstance(level, tuple) else str(level)
    if text in spelt:
        return spelt.index(text)
    if level in levels:
        return levels.index(level)
    raise ValueError(f"There is no mean for the level {level!r}. The levels are {some(spelt)}.")


def _sed_by_kind(names: Term, cells: Array, sed: Array) -> dict[str, float]:
    """The root mean square over the pairs that share the levels of the same factors."""
    if len(names) < 2:
        return {}
    first, second = np.triu_indices(len(cells), 1)
    shared, found = cells[first] == cells[second], {}
    for kind in np.unique(shared, axis=0)[::-1]:
        same = " and ".join(itertools.compress(names, kind))
        squares = sed[first, second][(shared == kind).all(axis=1)] ** 2
        found[f"same {same}" if same else "no level shared"] = math.sqrt(squares.mean())
    return found


def _factors(model: LikelihoodModel, name: str) -> Term:
    design = model.regression.design
    names = read_terms("name", name, design.factors, checked=False)[-1]
    if not set(names) <= set(design.factors):
        random = " It is random: see random_effects." * any(t.name == name for t in design.random)
        raise ValueError(
            f"There is no factor {name!r} among the fixed ones, {list(design.factors)}."
            f"{random or ' A factor is a column of exog that holds text or categories.'}"
        )
    return names


def _marginal_means(
    model: LikelihoodModel, name: str, equal: bool
) -> tuple[list[object], Array, Array]:
    """The levels that have an estimate, their codes, and their means' weights on the trend."""
    regression, design, names = model.regression, model.regression.design, _factors(model, name)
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
    weights = base + regression.weights(changes[known])
    return list(itertools.compress(levels, known)), cells[known], weights


def adjusted_means(
    model: LikelihoodModel,
    name: str,
    adjust: str = "none",
    method: str = "kenward-roger",
    weights: str = "equal",
    control: object = None,
) -> AdjustedMeansResult:
    equal = check_choice("weights", weights, ("equal", "observed")) == "equal"
    levels, cells, combinations = _marginal_means(model, name, equal)
    rows, count = combinations @ model.posterior.root, len(levels)
    if check_choice("method", method, ("kenward-roger", "wald")) == "wald":
        covariance, df = gram(rows), np.full((count, count), np.inf)
    else:
        covariance = rows @ model.kenward_roger.covariance @ rows.T
        df = model.kenward_roger.pair_df(rows)
    unit = named_unit(model)
    covariance = covariance * model.sigma2 * unit**2
    errors = np.sqrt(np.maximum(pair_variances(covariance), 1e-300))
    means = unit * (model.regression.mean + combinations @ model.posterior.coef)
    stderr, sed = np.diag(errors).copy(), errors * (1 - np.eye(count))
    t = (means[:, None] - means) / errors
    if control is None:
        pvalues = pair_pvalues(t, df, adjust)
    elif adjust != "none":
        raise ValueError("With a control the adjustment is Dunnett's. Leave out adjust.")
    else:
        pvalues = _against(_position(levels, control), t, df, covariance)
    return AdjustedMeansResult(
        levels=np.array(levels),
        means=means,
        back_transformed=model.scale.inverse(means / unit),
        stderr=stderr,
        quasi_stderr=quasi_stderr(sed) if count > 1 else stderr,
        sed=sed,
        average_sed=math.sqrt((sed**2).sum() / max(count * (count - 1), 1)),
        sed_by_kind=_sed_by_kind(_factors(model, name), cells, sed),
        df=df,
        pvalues=pvalues,
    )


def _against(control: int, t: Array, df: Array, covariance: Array) -> Array:
    same, others = np.eye(len(t)), np.arange(len(t)) != control
    differences, pvalues = same[others] - same[control], np.where(same, 1.0, np.nan)
    pvalues[control, others] = pvalues[others, control] = dunnett_pvalues(
        t[control, others], df[control, others], differences @ covariance @ differences.T
    )
    return pvalues


def contrast(model: LikelihoodModel, name: str, weights: Mapping[Any, float]) -> ContrastResult:
    if not isinstance(weights, Mapping):
        raise ValueError(
            f"weights must be a dict by level, as {{'A': 1, 'B': -1}}; got {weights!r}."
        )
    levels, _, combinations = _marginal_means(model, name, True)
    own, unit = np.zeros(len(levels)), named_unit(model)
    for level, weight in weights.items():
        own[_position(levels, level)] += weight
    if not (own.any() and np.isfinite(own).all()):
        raise ValueError(f"The weights must be finite, and not all zero; got {weights!r}.")
    row = own @ combinations @ model.posterior.root
    estimate = unit * float(own @ (model.regression.mean + combinations @ model.posterior.coef))
    stderr = abs(unit) * math.sqrt(model.sigma2 * row @ model.kenward_roger.covariance @ row)
    df = float(model.kenward_roger.pair_df(row[None])[0, 0])
    pvalue = float(2 * stats.t.sf(abs(estimate) / stderr, df))
    return ContrastResult(estimate=estimate, stderr=stderr, df=df, pvalue=pvalue)


def random_effects(model: LikelihoodModel, name: str) -> RandomEffectsResult:
    """The BLUPs are ``s Z'Py``, and their errors have the covariance ``s I - s^2 Z'PZ``."""
    posterior, terms = model.posterior, {term.name: (term, s) for term, s in model.solver.random}
    same = [own for own in terms if set(own.split(":")) == set(str(name).split(":"))]
    if not same:
        raise ValueError(f"There is no random term {name!r}; the fit has {list(terms)}.")
    term, ratio = terms[same[0]]
    marks, unit = term.marks(model.solver.observed)[: term.n_seen], named_unit(model)
    if single := term.n_seen == model.solver.n_observed:
        warn_unreliable(
            f"Each level of {name!r} has a single cell, so its effect cannot be told from that "
            "cell's error, and there is no heritability."
        )
    explained = ratio * posterior.project(posterior.factor.solve(marks)) @ marks.T
    between = pair_variances(explained)[np.triu_indices(len(marks), 1)]
    return RandomEffectsResult(
        levels=np.array(term.levels[: term.n_seen]),
        effects=unit * ratio * model.regression.sigma * marks @ posterior.dual,
        stderr=np.sqrt(unit**2 * model.sigma2 * ratio * np.maximum(1 - np.diag(explained), 0)),
        heritability=math.nan if single else float(between.mean() / 2),
    )
