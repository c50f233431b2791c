"""The trend and the data, as a likelihood takes them."""

import math

import numpy as np
from scipy import linalg

from .._field.field import Field
from .._lattice.lags import integrate
from .._linalg import gram
from .._trend.design import Design, independent
from .._typing import Array
from .solver import Problem, Profile, Solver


class Regression:
    """A field's trend on its observed cells, less the terms that differences remove.

    For accuracy, ``problem`` holds an orthonormal basis of the terms, and the data less their
    least-squares trend, over ``scale``.
    """

    def __init__(self, field: Field, design: Design, solver: Solver, restricted: bool):
        self.field, self.design, family = field, design, solver.family
        self.seen = solver.observed.reshape(-1)
        #: The terms that the differences remove, which a solver without them integrates out.
        self.kept, self.hidden = design.kept, 0
        self.columns = design.columns()
        self.null = integrate(np.eye(family.n_lost, field.values.size), family.differences)
        self.null, volume = _orthonormalised(self.null)
        values, self.mean, self.unit = field.standardised()
        values = values.reshape(-1)[self.seen]
        null = self.null[:, self.seen]
        if family.n_lost:
            both = np.vstack([null, self.columns[design.kept][:, self.seen]])
            kept = independent(gram(both))[0]
            if np.count_nonzero(kept < len(null)) < len(null):
                raise ValueError(
                    "Some season is never observed, so the differences leave its level unknown. "
                    "Use a model without seasonal differences, or drop that season."
                )
            self.kept = design.kept[kept[len(null) :] - len(null)]
            if not solver.takes_differences:
                self.kept, self.hidden, self.null = np.append(0, self.kept), 1, self.null[:0]
        terms = np.vstack([self.null[:, self.seen], self.columns[self.kept][:, self.seen]])
        lost = len(self.null)
        field.require_cells(
            len(terms) + family.n_estimated + 3, f"this model with a trend of {len(terms)} terms"
        )
        basis, triangle = linalg.qr(terms.T, mode="economic", check_finite=False)
        products = values @ basis
        residuals = values - basis @ products
        self.scale = float(np.sqrt(np.mean(residuals**2)))
        if self.scale < 1e-13 * max(1, abs(self.mean) / self.unit / 100):
            raise ValueError(
                "The trend explains X exactly, so what is left is constant and has no dependence "
                "to model. Check the covariates."
            )
        #: From coefficients of the basis to those of the null space's rows and the kept terms.
        self.inverse = linalg.solve_triangular(triangle, np.eye(len(terms)))
        self.start = self.inverse @ products
        integrated = len(self.kept) if restricted else self.hidden
        rows = np.vstack([basis.T[lost:], residuals / self.scale])
        self.problem = Problem(rows, integrated, field.n_observed - lost - integrated)
        self.sigma = self.scale * self.unit
        logs = 2 * np.log(np.abs(np.diag(triangle)))
        self._offset = logs[lost:][:integrated].sum()
        #: The log determinant of the products of all that is integrated out. Half of it, added to
        #: the log-likelihood, frees that of how the same terms and differences are written.
        self.volume = float(logs[: lost + integrated].sum() + (volume if lost else 0.0))

    def log_likelihood(self, profile: Profile, sigma2: float | None = None) -> float:
        """In the data's units, at the best scale or at the one given."""
        dof, best = self.problem.dof, self.sigma2(profile)
        ratio = 1.0 if sigma2 is None else best / sigma2
        constant = math.log(2 * math.pi / ratio) + 2 * math.log(self.sigma) + ratio
        return -float(profile.deviance + self._offset + dof * constant) / 2

    def sigma2(self, profile: Profile) -> float:
        return profile.squares / self.problem.dof * self.sigma**2

    def contrasts(self) -> tuple[int, float, float]:
        """A fingerprint of the terms that are integrated out: their number, span and scale."""
        own = self.problem.rows[: self.problem.restricted]
        probe = np.random.default_rng(0).standard_normal(own.shape[1])
        null = _orthonormalised(self.null[:, self.seen])[0]
        span = np.sum((own @ probe) ** 2) + np.sum((null @ probe) ** 2)
        return len(own) + len(null), round(float(span), 5), round(self.volume, 5)

    def terms(self) -> Array:
        """At every cell, the rows that ``inverse`` and ``start`` refer to."""
        return np.vstack([self.null, self.columns[self.kept]])

    def predictable(self, cells: Array) -> Array:
        """At which of these cells of the flattened lattice the trend is known."""
        return ~self.design.lacking[:, cells].any(axis=0) & self.estimable(self.columns[:, cells].T)

    def estimable(self, contrasts: Array) -> Array:
        """Which combinations of all the design's terms, as rows, the observed cells determine."""
        return np.asarray(~self._confounded(contrasts).any(axis=1))

    def _confounded(self, contrasts: Array) -> Array:
        design = self.design
        dropped = np.setdiff1d(np.arange(len(design.names)), design.kept)
        aliases = design.solve(self.columns[dropped] * self.seen @ self.columns[design.kept].T)
        left = contrasts[:, dropped] - contrasts[:, design.kept] @ aliases.T
        sizes = np.abs(self.columns[dropped]).max(axis=1)
        left = left / np.where(sizes > 0, sizes, 1.0)
        return left * (np.abs(left) > 1e-6)

    def aliasing(self, contrasts: Array) -> Array:
        """Each contrast's weight on what has no estimate, or is lost to differences."""
        lost = contrasts[:, np.setdiff1d(self.design.kept, self.kept)]
        return np.hstack([self._confounded(contrasts), lost * (np.abs(lost) > 1e-9)])

    def weights(self, contrasts: Array) -> Array:
        """The same combinations, over the rows of ``terms``."""
        return np.pad(contrasts[:, self.kept], ((0, 0), (len(self.null), 0)))


def _orthonormalised(rows: Array) -> tuple[Array, float]:
    """A basis of the rows' span, and the log determinant of their products."""
    if not len(rows):
        return rows, 0.0
    basis, triangle = linalg.qr(rows.T, mode="economic")
    return basis.T, 2 * float(np.log(np.abs(np.diag(triangle))).sum())
