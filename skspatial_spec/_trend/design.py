"""A regression design on a lattice that is never written out as a matrix.

Every term but a covariate is a product of one vector for each axis, so products with the design
are a few small matrix products.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from .._checks import warn_unreliable
from .._field.coding import Covariates
from .._field.covariates import MAX_DESIGN
from .._field.field import Field
from .._lattice.periodograms import outer
from .._linalg import cross_products, dot
from .._summary import some
from .._typing import Array

#: Names a factor that stands for the means that an earlier step has removed.
REMOVED_MEANS = "removed means"
#: A term is redundant if earlier ones leave less than this share of its sum of squares.
LEAST_SHARE = 1e-11
#: From a batch of fields to their residuals, which are zero in the gaps.
Detrend = Callable[[Array], Array]


class Design:
    """Terms are added, ``factorise`` drops the redundant ones, and then fields can be fitted."""

    def __init__(self, field: Field):
        self.shape, self.observed = field.shape, field.observed
        self.vectors: list[list[Array]] = [[np.ones(n)] for n in self.shape]
        self.names = ["intercept"]
        self.degree = 0
        self.terms = [(0,) * len(self.shape)]

    def add_along(self, axis: int, names: Sequence[str], vectors: Sequence[Array]) -> None:
        for name, vector in zip(names, vectors, strict=True):
            self.terms.append(
                tuple(len(self.vectors[a]) if a == axis else 0 for a in range(len(self.shape)))
            )
            self.vectors[axis].append(vector)
            self.names.append(name)

    def add_polynomial(self, degree: int, orthogonal: bool = False) -> None:
        """Monomials in coordinates from -1 to 1, or orthogonal polynomials, by rising degree."""
        self.degree = degree
        offsets = [len(vectors) - 1 for vectors in self.vectors]
        for vectors, n in zip(self.vectors, self.shape, strict=True):
            x = np.linspace(-1, 1, n)
            vectors += (
                _orthogonal(x, degree) if orthogonal else [x**k for k in range(1, degree + 1)]
            )
        for total in range(1, degree + 1):
            for axes in itertools.combinations_with_replacement(range(len(self.shape)), total):
                powers = np.bincount(axes, minlength=len(self.shape))
                self.terms.append(
                    tuple(int(p and p + o) for p, o in zip(powers, offsets, strict=True))
                )
                self.names.append(
                    " ".join(
                        f"P{p}(x{a})" if orthogonal else f"x{a}" + (f"^{p}" if p > 1 else "")
                        for a, p in enumerate(powers)
                        if p
                    )
                )

    def factorise(self, covariates: Covariates) -> None:
        """Add the centred covariates, and keep each term that earlier ones do not explain."""
        rows, names, self.factors = covariates.rows, covariates.names, covariates.factors
        self.fixed, self.random, self.centres = (
            covariates.fixed,
            covariates.random,
            covariates.centres,
        )
        #: Which covariate is missing at which cell.
        self.lacking = ~np.isfinite(rows)
        seen = rows if self.observed is None else rows[:, self.observed.reshape(-1)]
        self.means = seen.mean(axis=1)
        usable = (np.ptp(seen, axis=1, keepdims=True) > 0) & np.isfinite(rows)
        self.covariates = np.where(usable, rows - self.means[:, None], 0)
        self.names += names
        self.bases = [np.array(vectors) for vectors in self.vectors]
        self.index = tuple(np.array(self.terms).T)
        self.kept = np.arange(len(self.names))
        self._select()

    def _select(self) -> None:
        size, plain = len(self.names), len(self.terms)
        gram = np.ones((size, size))
        if self.observed is None:
            for basis, index in zip(self.bases, self.index, strict=True):
                gram[:plain, :plain] *= (basis @ basis.T)[np.ix_(index, index)]
        step = max(1, 2**20 // math.prod(self.shape))
        for start in range(plain if self.observed is None else 0, size, step):
            gram[start : start + step] = self.analyse(
                self.synthesise(np.eye(size)[start : start + step])
            )
            gram[:, start : start + step] = gram[start : start + step].T
        self.kept, self.factor = independent(gram)

    @property
    def aliased(self) -> list[str]:
        """The terms that earlier ones explain."""
        return [self.names[k] for k in np.setdiff1d(np.arange(len(self.names)), self.kept)]

    def columns(self) -> Array:
        """Every term, kept or not, as a flat row."""
        size, cells = len(self.terms), math.prod(self.shape)
        if len(self.names) * cells > MAX_DESIGN:
            raise ValueError(
                f"The trend has {len(self.names):,} terms on {cells:,} cells, and their product is "
                f"over the limit of {MAX_DESIGN:,}. Remove it with OLSDetrender first."
            )
        rows = np.empty((len(self.names), cells))
        for row, term in zip(rows, self.terms, strict=False):
            row[:] = outer([basis[k] for basis, k in zip(self.bases, term, strict=True)]).ravel()
        rows[size:] = self.covariates
        return rows

    def uncentre(self) -> Array:
        """The matrix that moves the covariates' means back into the intercept."""
        return self.uncentred(np.eye(len(self.kept)))

    def uncentred(self, coef: Array) -> Array:
        """The same for coefficients along the first axis."""
        coef = coef.copy()
        coef[0] -= np.concatenate([np.zeros(len(self.terms)), self.means])[self.kept] @ coef
        return coef

    def analyse(self, fields: Array) -> Array:
        """Each kept term's sum of products with each field, over the observed cells."""
        if self.observed is not None:
            fields = fields * self.observed
        core = fields
        for basis in self.bases[::-1]:
            core = np.moveaxis(core @ basis.T, -1, 1)
        products = [
            core[(slice(None), *self.index)],
            cross_products(fields.reshape(len(fields), -1), self.covariates),
        ]
        return np.concatenate(products, axis=1)[:, self.kept]

    def synthesise(self, coef: Array) -> Array:
        full = np.zeros((len(coef), len(self.names)))
        full[:, self.kept] = coef
        fields = np.zeros((len(coef), *(len(basis) for basis in self.bases)))
        fields[(slice(None), *self.index)] = full[:, : len(self.terms)]
        for basis in self.bases:
            fields = np.moveaxis(fields, 1, -1) @ basis
        if len(self.covariates):
            fields += (full[:, len(self.terms) :] @ self.covariates).reshape(fields.shape)
        return fields

    def solve(self, products: Array) -> Array:
        return linalg.cho_solve((self.factor, True), products.T, check_finite=False).T

    def fit(self, fields: Array) -> tuple[Array, Array]:
        """The coefficients and the residuals, which are zero in the gaps."""
        coef, residuals = np.zeros((len(fields), len(self.kept))), fields
        # A second pass recovers the accuracy that the normal equations and a large mean cost.
        for _ in range(2):
            change = self.solve(self.analyse(residuals))
            coef += change
            residuals = residuals - self.synthesise(change)
        if self.observed is not None:
            residuals *= self.observed
        # What is left of an exact trend is rounding error, and must not be taken for data.
        residuals[dot(residuals, residuals) <= 1e-30 * dot(fields, fields)] = 0
        return coef, residuals

    def explains(self, groups: Array) -> bool:
        """Whether the terms hold a level for each group: they leave nothing of a function of it."""
        return bool(np.abs(self(np.cos(groups**2.0).reshape(1, *self.shape))).max() < 1e-8)

    def __call__(self, fields: Array) -> Array:
        return self.fit(fields)[1]


def independent(gram: Array) -> tuple[Array, Array]:
    """The variables that earlier ones do not explain, and the Cholesky factor of their products."""
    factor = np.zeros_like(gram)
    for k in range(len(gram)):
        column = gram[k:, k] - factor[k:, :k] @ factor[k, :k]
        if column[0] > LEAST_SHARE * gram[k, k]:
            factor[k:, k] = column / np.sqrt(column[0])
    kept = np.flatnonzero(np.diag(factor))
    return kept, factor[np.ix_(kept, kept)]


def _orthogonal(x: Array, degree: int) -> list[Array]:
    """Polynomials of degree 1 and up that are orthogonal on these points, with mean square one."""
    basis = np.zeros((degree + 1, len(x)))
    basis[0] = 1
    for k in range(1, min(degree + 1, len(x))):
        basis[k] = x * basis[k - 1]
        for _ in range(2):
            basis[k] -= basis[:k] @ basis[k] @ basis[:k] / len(x)
        basis[k] /= basis[k].std()
    return list(basis[1:])


def warn_if_aliased(design: Design) -> None:
    """A slope that row effects explain is expected, as is an empty or nested cell of an
    interaction. A redundant covariate is news.
    """
    names, own = design.names[len(design.terms) :], set[str]()
    for term in design.fixed:
        if len(term.factors + term.slopes) == 1 and not term.name.startswith(REMOVED_MEANS):
            own.update(names[k] for k in term.rows)
    if dropped := [name for name in design.aliased if name in own]:
        warn_unreliable(
            f"The covariates {some([repr(name) for name in dropped])} are explained by the other "
            "terms (aliased), and were left out."
        )
