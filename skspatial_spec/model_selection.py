"""Splitters and scorers for choosing models with scikit-learn's searches.

Plain likelihood on the whole field always picks the largest model, a test's ``score`` is greater
when the fit is worse, and a shuffled ``KFold`` destroys the dependence. Use these instead.

Examples
--------
>>> from sklearn.model_selection import GridSearchCV
>>> from skspatial_spec import DebiasedWhittleEstimator
>>> from skspatial_spec.datasets import load_wheat
>>> from skspatial_spec.models import SAR, SMA
>>> grid = {"model": [SAR(), SMA(), SAR(isotropic=False)]}
>>> search = GridSearchCV(DebiasedWhittleEstimator(), grid, scoring=neg_bic_scorer, cv=WholeField())
>>> search.fit(load_wheat().data).best_params_
{'model': SAR(isotropic=False)}
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import BaseCrossValidator

from ._calls import public
from ._checks import TooFewCells, check_integer, noting
from ._field.field import as_field
from ._fitted.criteria import Basis, Criterion
from ._pipelines import flat_steps, passed_through, thawed
from ._regressor.splitter import BlockSplit
from ._spec_tests.base import BaseSpecTest
from ._spec_tests.comparison import likelihood_ratio_test
from ._trend.terms import TrendTerms
from ._typing import Array

__all__ = [
    "BlockSplit",
    "LatticeSplit",
    "WholeField",
    "check_comparable",
    "likelihood_ratio_test",
    "neg_aic_scorer",
    "neg_bic_scorer",
    "pvalue_scorer",
]


class WholeField(BaseCrossValidator):
    """One split, which trains and scores on everything. Use it with an information criterion."""

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield all the rows of ``X``, twice.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        y, groups : None
            Ignored. It is there for scikit-learn's interface.

        Yields
        ------
        tuple of two ndarrays
            The positions along axis 0 to train on, and those to score on.
        """
        yield np.arange(len(X)), np.arange(len(X))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1.

        Parameters
        ----------
        X : array-like, optional
            Ignored. It is there for scikit-learn's interface.
        y, groups : None
            Ignored. It is there for scikit-learn's interface.

        Returns
        -------
        int
            The number of splits.
        """
        return 1


class LatticeSplit(BaseCrossValidator):
    """Hold out contiguous slabs along axis 0.

    Joining the rows on both sides of a slab would make neighbours of distant cells, so each
    split trains on the longer side alone. ``X`` must be the field, not a long table.

    Parameters
    ----------
    n_splits : int, default=2
        The number of splits.
    gap : int, default=0
        Rows left out between the training and the test slab.

    Examples
    --------
    >>> [(a.tolist(), b.tolist()) for a, b in LatticeSplit(gap=1).split(range(6))]
    [([4, 5], [0, 1, 2]), ([0, 1], [3, 4, 5])]
    """

    def __init__(self, n_splits: int = 2, gap: int = 0):
        self.n_splits = n_splits
        self.gap = gap

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training rows and the test rows of each split.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        y, groups : None
            Ignored. It is there for scikit-learn's interface.

        Yields
        ------
        tuple of two ndarrays
            The positions along axis 0 to train on, and those to score on.
        """
        n, gap = len(X), check_integer("gap", self.gap, 0)
        count = self.get_n_splits()
        for start, stop in itertools.pairwise(n * k // count for k in range(count + 1)):
            train = max(np.arange(start - gap), np.arange(stop + gap, n), key=len)
            if min(len(train), stop - start) < 2:
                raise TooFewCells(
                    f"Too few cells: {n} rows cannot make {count} slabs with a gap of {gap}."
                )
            yield train, np.arange(start, stop)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return ``n_splits``.

        Parameters
        ----------
        X : array-like, optional
            Ignored. It is there for scikit-learn's interface.
        y, groups : None
            Ignored. It is there for scikit-learn's interface.

        Returns
        -------
        int
            The number of splits.
        """
        return check_integer("n_splits", self.n_splits, 2)


def _last_step(estimator: BaseEstimator, X: Any) -> tuple[BaseEstimator, object]:
    """The final step, and ``X`` as it reaches that step."""
    *earlier, last = flat_steps(estimator)
    return last, passed_through(earlier, X)


def _criterion(name: str, estimator: BaseEstimator, X: Any) -> float:
    last, given = _last_step(estimator, X)
    if not hasattr(last, name):
        raise ValueError(
            f"{type(last).__name__} has no {name.upper()}. End with an estimator or a test of a "
            "model."
        )
    return getattr(last, name)(given)


def _basis(estimator: BaseEstimator, X: Any, by_score: bool) -> Basis:
    """What a candidate's criterion is a likelihood of, in a form that all candidates share."""
    *earlier, last = flat_steps(estimator)
    basis = cast(Criterion, _criterion("bic", estimator, X)).basis
    trend = repr(getattr(last, "detrender", None)) if basis.likelihood == "whittle" else None
    # A likelihood fit puts back, and counts, the terms that it finds an earlier step has removed.
    terms = getattr(getattr(last, "estimator_", last), "trend_terms_", ())
    before = thawed(earlier[-1]) if earlier else None
    if isinstance(before, TrendTerms) and len(before.terms_) <= len(terms):
        earlier = earlier[:-1]
    data = as_field(passed_through(earlier, X)).digest(), trend
    return replace(basis, data=data, unpaid=len(terms) * by_score)


@public
def check_comparable(search: BaseEstimator, X: Any, **params: Any) -> None:
    """Raise ``ValueError`` if the criteria of a fitted search's candidates cannot be compared.

    They cannot if the candidates differ in their data (after a transformation or a detrender), in
    their differences, in their trend under REML, or in their kind of likelihood; nor can ``score``
    compare trends. scikit-learn shows a scorer one candidate at a time, so the scorers cannot tell.
    This fits each candidate to ``X`` once more, with ``params`` such as ``exog``.

    Parameters
    ----------
    search : estimator
        A fitted search, such as ``GridSearchCV``.
    X : array-like
        The field, with one array axis for each lattice axis. NaN marks a missing cell.
    **params : dict
        Further arguments for each candidate's ``fit``.
    """
    bases = []
    for candidate in search.cv_results_["params"]:
        with noting([]):
            fit = clone(search.estimator).set_params(**clone(candidate, safe=False))
            bases.append(_basis(fit.fit(X, **params), X, search.scoring is None))
        if reason := bases[0].conflict(bases[-1]):
            first = search.cv_results_["params"][0]
            raise ValueError(f"{first} and {candidate} are not comparable: {reason}.")


@public
def neg_bic_scorer(estimator: BaseEstimator, X: Any, y: Any = None) -> float:
    """Score an estimator, a test, or a Pipeline that ends in one, by minus its BIC on ``X``.

    Only ``LikelihoodEstimator(method="ml")`` counts the trend's terms, and so can choose between
    detrenders. If the candidates differ in more than their stationary model, call
    :func:`check_comparable` on the search.

    Parameters
    ----------
    estimator : estimator
        A fitted estimator or test, or a Pipeline that ends in one.
    X : array-like
        The field, with one array axis for each lattice axis. NaN marks a missing cell.
    y : None
        Ignored. It is there for scikit-learn's interface.

    Returns
    -------
    float
        Minus the criterion. Greater is better.
    """
    return -float(_criterion("bic", estimator, X))


@public
def neg_aic_scorer(estimator: BaseEstimator, X: Any, y: Any = None) -> float:
    """Score as :func:`neg_bic_scorer` does, by minus Akaike's criterion.

    Parameters
    ----------
    estimator : estimator
        A fitted estimator or test, or a Pipeline that ends in one.
    X : array-like
        The field, with one array axis for each lattice axis. NaN marks a missing cell.
    y : None
        Ignored. It is there for scikit-learn's interface.

    Returns
    -------
    float
        Minus the criterion. Greater is better.
    """
    return -float(_criterion("aic", estimator, X))


@public
def pvalue_scorer(estimator: BaseEstimator, X: Any, y: Any = None) -> float:
    """Score a test, or a Pipeline that ends in one, by its p-value on ``X``.

    A field other than the one that was fitted is tested afresh. The winner's p-value is too
    large to report as if the model had been chosen in advance.

    Parameters
    ----------
    estimator : estimator
        A fitted estimator or test, or a Pipeline that ends in one.
    X : array-like
        The field, with one array axis for each lattice axis. NaN marks a missing cell.
    y : None
        Ignored. It is there for scikit-learn's interface.

    Returns
    -------
    float
        The p-value.
    """
    last, X = _last_step(estimator, X)
    if not isinstance(last, BaseSpecTest):
        raise ValueError(f"pvalue_scorer needs a test, but got {type(last).__name__}.")
    return last.pvalue(X)
