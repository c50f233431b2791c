"""Shifts in the level of a series.

A shift looks like long memory or a unit root, and a model of either absorbs it. So each model of
the errors is given the steps that suit it best, and the best model with steps is set against the
best without. A single wild value competes with each step, and so does a curve in the mean.

Under strong dependence, one large innovation looks like a step. So unless the other innovations
look normal, a step must also pass a test that no single innovation can. With the whitened residuals
e and the whitened step w, that is its score over the score's variance under random signs,
``(w'e)^2 / sum(w_i^2 e_i^2)``.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, product

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from .._field.field import Field
from .._lattice.tails import looks_normal
from .._linalg import orthonormal
from .._precision.fit import mask_of
from .._precision.posterior import Posterior
from .._trend.design import Design
from .._typing import Array
from ..models import ARFIMA, ARIMA, ARMA, SpectralModel
from .grid import CoefficientGrid

#: The chance that a random walk, whose every step is a fresh chance, gets a false shift.
_LEVEL = 0.03
#: A level must last so many values, and this share of the series, to be told from a passing spell.
_SHORTEST, _TRIM = 4, 0.05
#: The fewest residual degrees of freedom at which shifts are sought.
_FEWEST = 20
#: So many steps and wild values are sought in all.
_MOST = 5
#: The variance of a step's estimate is exact at so many places, and interpolated between them.
_KNOTS = 48
#: Up to so many values, products are quicker with the precision written out as a matrix.
_WRITTEN_OUT = 150
#: A step is judged by the variance of so many values on each side, if so many times the average.
_NEARBY, _UNEVEN = 12, 1.5
_AR = (0, 0.3, 0.6, -0.4, 0.15, 0.45, 0.7, 0.8, 0.88, 0.94, 0.98)
#: A shift or a curve inflates the estimate of AR(1), so both are also sought under these rows.
_ALWAYS = (0, 1, 2, 7)
_MEMORY = (0.15, 0.3, 0.45)
_MA = (0.4, 0, -0.3, -0.55, -0.75)
_SEASONAL_AR = (0.4, 0.8)
#: A sum of squares that has fallen to this share is rounding error.
_ALIASED = 1e-10
#: The 0.5% point of the chi-square, for the test under random signs.
_SUSTAINED = 7.88
_HIGHEST_DEGREE = 3


@dataclass(frozen=True)
class Steps:
    #: The first cell of each new level.
    cells: tuple[int, ...] = ()
    #: That of the polynomial in the mean.
    degree: int = 0
    #: The deviance, with a charge for the polynomial, each step and each wild value.
    cost: float = 0.0
    #: The wild values and large innovations that were set aside.
    aside: int = 0


@dataclass(frozen=True)
class ShiftSearch:
    best: Steps = Steps()
    #: Shifts that explain the data no better than long memory, a unit root or a curve does.
    possible: tuple[int, ...] = ()


def find_shifts(field: Field, design: Design, season: int | None = None) -> ShiftSearch:
    """``design`` holds the rest of the mean, to which a polynomial is added where it is needed.

    Given a ``season``, errors whose seasonal pattern drifts compete too.
    """
    if field.n_observed < _FEWEST + len(design.kept):
        return ShiftSearch()
    models: list[tuple[SpectralModel, Iterable[object]]] = [
        (ARMA(1, 0), product(_AR)),
        (ARFIMA(stationary=True), product(_MEMORY)),
        (ARIMA(0, 1, 1), product(_MA)),
    ]
    if season:
        models.append((ARIMA(0, 1, 1, (1, 0, 0, season)), product(_MA[2:], _SEASONAL_AR)))
    line = np.linspace(-1, 1, field.values.size)[mask_of(field)]
    charge = float(special.chdtri(1, _LEVEL / field.n_observed))
    paths = []
    for k, (model, thetas) in enumerate(models):
        grid = CoefficientGrid(field, design, model._bind(1), thetas, optional=line)
        costs = grid.deviances - np.maximum(grid.gains - math.log(len(line)), 0)
        rows = {int(costs.argmin()), int(grid.deviances.argmin()), *_ALWAYS * (k == 0)}
        scans = (_Scan(grid.posterior(row), grid.deviances[row], charge) for row in sorted(rows))
        paths.append([steps for scan in scans for steps in scan.paths(line)])
    best = min(chain(*paths), key=lambda steps: steps.cost)
    # With large innovations set aside, a curve could follow the floods that recede between them.
    plain = min((steps for steps in chain(*paths) if not steps.aside), key=lambda steps: steps.cost)
    best = replace(best, degree=min(best.degree, max(plain.degree, 1)))
    # Against steps a curve is spared the further term, which it pays for to beat wandering errors.
    curves = (s for s in chain(*paths) if s.degree > 1 and not s.cells and s.aside <= best.aside)
    curve = min(curves, key=lambda steps: steps.cost, default=None)
    if best.cells and curve and curve.cost - math.log(len(line)) < best.cost:
        return ShiftSearch(curve, best.cells)
    rival = min(paths[0], key=lambda steps: steps.cost)
    in_doubt = not best.cells and rival.cost - charge < best.cost
    return ShiftSearch(best, rival.cells if in_doubt else ())


class _Scan:
    """Further regressors under one model of the errors. P is the precision of its contrasts."""

    def __init__(self, posterior: Posterior, deviance: float, charge: float):
        self.posterior, self.deviance, self.charge = posterior, float(deviance), charge
        self.cells = np.flatnonzero(posterior.regression.seen)
        n = len(self.cells)
        self.order = order = np.arange(n)
        self.matrix = self._apply(np.eye(n)) if n <= _WRITTEN_OUT else None
        self.shortest = max(_SHORTEST, int(_TRIM * n))
        count = min(n, _KNOTS, max(2**22 // n, 16))
        knots = np.unique(np.linspace(self.shortest, n - self.shortest, count).astype(int))
        steps = 1.0 * (order >= knots[:, None])
        #: ``s' P s``, for the step s that starts at each place.
        self.information = np.interp(order, knots, (steps * self._times_p(steps)).sum(axis=1))

    def _times_p(self, rows: Array) -> Array:
        return self._apply(rows) if self.matrix is None else rows @ self.matrix

    def _apply(self, rows: Array) -> Array:
        return self.posterior.project(self.posterior.factor.solve(rows))

    def _is_sustained(self, step: Array, others: Array) -> bool:
        """Whether a step is more than one innovation of a heavy tail, given the other terms."""
        posterior = self.posterior
        white = posterior.factor.whiten(np.vstack([step, posterior.residuals, others]))
        white -= white @ posterior.white_terms.T @ posterior.white_terms
        basis = orthonormal(white[2:]) if len(others) else white[2:]
        w, e = white[:2] - white[:2] @ basis.T @ basis
        if (w @ e) ** 2 > _SUSTAINED * np.sum((w * e) ** 2):
            return True
        # The large innovations that were set aside before it are part of the tails.
        left = white[1] - white[0] * (w @ e) / (w @ w + 1e-300)
        return looks_normal(left[left != 0])

    def paths(self, line: Array) -> Iterator[Steps]:
        """BIC charges each term. Wandering errors can bend, so a curve pays for one more."""
        rows = added = np.zeros((0, len(line)))
        yield from self._path(rows, added, 0, 0.0)
        for degree, row in enumerate(legendre.legvander(line, _HIGHEST_DEGREE).T[1:], 1):
            solved = self._times_p(row[None]) - row @ added.T @ added
            if (size := float(solved[0] @ row)) > _ALIASED * self.information.max():
                rows, added = np.vstack([rows, row]), np.vstack([added, solved / math.sqrt(size)])
                cost = math.log(len(line)) * (len(rows) + (degree > 1))
                yield from self._path(rows, added, degree, cost)

    def _path(self, given: Array, added: Array, degree: int, cost: float) -> Iterator[Steps]:
        """Add the step or the wild value that lowers the deviance most, again and again.

        ``added`` holds P times the ``given`` regressors, made orthonormal under P. A step that is
        not sustained stays among them, as one large innovation.
        """
        posterior, order, n = self.posterior, self.order, len(self.order)
        y, dof, most = posterior.residuals, posterior.regression.problem.dof, self.information.max()
        dual = posterior.dual - added @ y @ added
        squares = max(float(dual @ y), _ALIASED * posterior.profile.squares)
        cost += self.deviance + dof * math.log(squares / posterior.profile.squares)
        found, misses = list[int](), 0
        allowed = (order >= self.shortest) & (order <= n - self.shortest)
        yield Steps((), degree, cost)
        for count in range(1, 1 + min(_MOST, dof // 10)):
            information = self.information - (_tail_sums(added) ** 2).sum(axis=0)
            scores = _tail_sums(dual) ** 2 / np.maximum(information, 1e-3 * most) * allowed
            places = int(scores.argmax()), int(np.abs(dual).argmax())
            rows = 1.0 * np.array([order >= places[0], order == places[1]])
            solved = self._times_p(rows) - rows @ added.T @ added
            sizes = np.maximum((rows * solved).sum(axis=1), _ALIASED * most)
            gains = (rows @ dual) ** 2 / sizes * [allowed[places[0]], 1]
            k = int(gains.argmax())
            added = np.vstack([added, solved[k] / math.sqrt(sizes[k])])
            dual = dual - added[-1] @ y * added[-1]
            left = max(squares - gains[k], _ALIASED * posterior.profile.squares)
            gain, squares = dof * math.log(squares / left), left
            nearby = dual[max(places[k] - _NEARBY, 0) : places[k] + _NEARBY]
            gain /= max(np.mean(nearby**2) / (np.mean(dual**2) + 1e-300) / _UNEVEN, 1)
            cost += self.charge - gain
            if k == 0 and gain > self.charge / 2 and self._is_sustained(rows[0], given):
                found.append(int(self.cells[places[0]]))
                allowed &= np.abs(order - places[0]) >= self.shortest
            given = np.vstack([given, rows[k]])
            yield Steps(tuple(sorted(found)), degree, cost, count - len(found))
            # A level that rises and falls again may gain little until both steps are in.
            if (misses := misses + (gain < self.charge)) > 1 or gain < self.charge / 2:
                return


def _tail_sums(rows: Array) -> Array:
    """The products of each row with the step that starts at each place."""
    return np.cumsum(rows[..., ::-1], axis=-1)[..., ::-1]
