"""The lattice statistic that has no starting corner.

The mean square of a series' cumulated spectrum is the sum of its squared correlations over their
squared lags, which is Bartlett's test. Here every axis gets those weights:

    C = n * sum over one of each pair of opposite lags h of  u_h^2 / prod_a max(1, |h_a|)^2

u_h is the residual correlation, projected off the model's scores.
"""

import numpy as np
from scipy import fft

from ..._checks import TooFewCells
from ..._lattice.frequencies import signed_indices
from ..._lattice.lags import cosine_sums, half_lags
from ..._lattice.periodograms import outer
from ..._linalg import gram, inverse_root, matvec, weighted_sum
from ..._precision.moments import Moments
from ..._typing import Array, Shape
from ..laws import NullLaw, WeightedChiSquare
from ..model_test import Fit, ModelProcedure, ModelTest
from ..portmanteau.correlations import FrequencyDomain
from ..procedure import Case, Outcome
from ..scores import Projected, ScoreProcedure
from ..whitening import Whitened

#: The likelihood's statistic has at least this number of lags, those of greatest weight. The law
#: of Whittle's has this number of terms of their own, and takes the rest at their mean.
_LEAST_LAGS = 50
_MESH = 129


def lag_weights(lags: Array) -> Array:
    return np.maximum(np.abs(lags), 1).prod(axis=1) ** -2.0


def heaviest_lags(shape: Shape) -> Array:
    """Lags of equal weight are kept together, so that no direction is preferred."""
    longest = {1: _LEAST_LAGS, 2: _LEAST_LAGS // 2, 3: 12}.get(len(shape), 2)
    lags = half_lags([min(n // 2, longest) for n in shape])
    weights = lag_weights(lags)
    return lags[weights >= np.sort(weights)[-_LEAST_LAGS:][0]]


def symmetric_frequencies(shape: Shape) -> list[Array]:
    """The mesh of the process. It is smooth, so a long axis needs only some of its frequencies."""
    sides = [min(n, _MESH) for n in shape]
    return [2 * np.pi * np.sort(signed_indices(n)) / n for n in sides]


def _process(terms: Array) -> Array:
    """The transform of a function of the torus's lags, on that mesh."""
    indices = [signed_indices(min(n, _MESH)) for n in terms.shape]
    return fft.fftn(terms[np.ix_(*indices)]).real[np.ix_(*map(np.sort, indices))]


def _law(weights: Array, covariance: Array, shift: float = 0.0) -> WeightedChiSquare:
    values = np.linalg.eigvalsh(covariance * np.sqrt(np.outer(weights, weights)))
    return WeightedChiSquare(tuple(np.maximum(values[::-1], 1e-12).tolist()), shift)


class SymmetricProcedure(ModelProcedure):
    """Under a Whittle fit, one inverse FFT gives every lag of the torus."""

    adapts_law = bounds_misfit = True

    def __init__(self, test: ModelTest, case: Case):
        super().__init__(test, case)
        shape = self.fitter.shape
        self.lags = heaviest_lags(shape)
        self.domain = FrequencyDomain(self.fitter, self.lags)
        if self.fitter.n_frequencies - 2 * len(self.fitter.family.free) < 4:
            raise TooFewCells(
                f"Too few cells: a lattice of shape {shape} has too few frequencies to test this "
                "model."
            )
        self.roots = outer([1 / np.maximum(np.abs(signed_indices(n)), 1) for n in shape]).ravel()

    def _basis(self, scores: Array) -> Array:
        """The scores, centred and orthonormal over the frequencies."""
        weights = self.fitter.weights
        centred = scores - weighted_sum(scores, weights)[..., None]
        floor = 1e-20 * weighted_sum(scores**2, weights)
        return inverse_root(gram(centred * np.sqrt(weights)), floor) @ centred

    def measure(self, fields: Array, fit: Fit, detailed: bool = False) -> Outcome:
        ratios, basis = fit.ratios.u, self._basis(fit.ratios.scores)
        if basis.shape[1]:
            slopes = matvec(basis, ratios * self.fitter.weights)
            ratios = ratios - np.einsum("...j,...jm->...m", slopes, basis)
        terms = self.domain.by_lag(ratios)
        terms *= self.roots
        statistic = self.domain.scale**2 * weighted_sum(terms, terms)
        if not detailed:
            return Outcome(statistic)
        process = self.domain.scale * _process(terms[0].reshape(self.fitter.shape))
        return Outcome(statistic, {"process": process[None], "basis": basis})

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        return self.uneven_law(outcome, row, np.empty(0), np.ones(self.fitter.shape))

    def uneven_law(self, outcome: Outcome, row: int, theta: Array, variances: Array) -> NullLaw:
        """The projection takes the scores, and the spike at frequency zero, from white noise.

        At the lags of little weight, it is taken that the scores see an even variance.
        """
        bases, domain, shape = outcome.details["basis"], self.domain, self.fitter.shape
        # Lags that are the same on the torus count once.
        keep = np.unique(np.minimum(domain.own, domain.opposite), return_index=True)[1]
        own, copies, lags = domain.own[keep], domain.copies[keep], self.lags[keep]
        basis, spike = bases[min(row, len(bases) - 1)], np.full(len(own), variances.size**-0.5)
        weighted = basis * self.fitter.weights
        scores = cosine_sums(weighted, shape, lags) if len(basis) else np.empty((0, len(lags)))
        head, spread = np.vstack([scores, spike]) * copies, variances.ravel()[own]
        shared = head.T @ (head * spread)
        covariance = np.diag(spread) - shared - shared.T
        covariance += head.T @ (np.eye(len(head)) + (head * (spread - 1)) @ head.T) @ head
        weights = self.roots[own] ** 2
        every = np.einsum("m,m,m->", self.roots, self.roots, variances.ravel()) - variances.flat[0]
        return _law(weights, covariance, float(every - weights * spread @ copies**2) / 2)


class SymmetricScores(ScoreProcedure):
    """Under a likelihood fit, u_h is the score for the lag h."""

    def __init__(self, test: ModelTest, case: Case, exact: Whitened):
        super().__init__(test, exact, case.field.shape, heaviest_lags(case.field.shape))
        self.weights = self.posterior.regression.problem.dof * lag_weights(self.lags)

    def statistics(self, forms: Array, moments: Moments) -> Outcome:
        return Outcome(Projected.of(moments, self.tested)(forms) ** 2 @ self.weights)

    def details(self, forms: Array) -> dict[str, Array]:
        values = Projected.of(self.moments, self.tested)(forms)[0]
        terms = np.zeros(np.minimum(self.shape, _MESH))
        np.add.at(terms, tuple(self.lags.T), values * np.sqrt(2 * self.weights))
        return {"process": _process(terms)[None]}

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        return _law(self.weights, Projected.of(self.moments, self.tested).covariance())
