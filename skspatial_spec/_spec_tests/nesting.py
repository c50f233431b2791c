"""Whether one model extends another, decided from their spectra."""

import numpy as np

from .._families.family import Family
from .._lattice.frequencies import fourier_grid
from .._linalg import damped_inverse, gram, matvec
from .._typing import Array

#: Log spectra that differ by less than this, apart from a constant, are the same.
_SAME = 1e-6
#: A score adds a direction if this share of its length is outside the span of the others.
_NEW = 1e-4
_MAX_STEPS = 40


class Nesting:
    """The null model as a part of the alternative, if it is one.

    ``extra`` holds the positions of the alternative's coefficients that lead out of the null
    model, the last ones where there is a choice. It is empty unless the alternative can give the
    null model's spectra, and others too.
    """

    def __init__(self, null: Family, alternative: Family):
        self.null, self.alternative = null, alternative
        least = {1: 128, 2: 16}.get(null.ndim, 5)
        reach = np.maximum(null.extent, alternative.extent)
        self.grid = fourier_grid(tuple(max(least, 2 * int(m) + 3) for m in reach))
        self.lower, self.upper = np.array([(c.lower, c.upper) for c in alternative.coefficients]).T
        self.extra: list[int] = []
        self.probe = _ordinary_point(null)
        named = dict(zip(null.names, self.probe[0], strict=True))
        guess = np.array([[named.get(c.name, c.default) for c in alternative.coefficients]])
        starts = [guess, alternative.default[None], _ordinary_point(alternative)]
        if any(c.length for c in null.coefficients):
            # A kernel's names give no guess, and a large nugget is not reached from afar.
            starts += list(alternative.starts(np.full(null.ndim, 0.5))[:, None])
        for start in starts:
            if not alternative.admissible(start)[0]:
                continue
            self.point, misfit = self._match(self.probe, start)
            if misfit[0] < _SAME:
                self._compare_scores()
                break

    def _shape(self, family: Family, theta: Array) -> tuple[Array, Array]:
        """The log spectrum and its scores, less their means and without frequency zero."""
        spectrum, scores = family.evaluate(theta, self.grid)
        logs, scores = np.log(spectrum[:, 1:]), scores[..., 1:]
        # Some coefficients have no effect at all here, as an angle under isotropy.
        alive = scores.std(-1, keepdims=True) > _SAME
        return logs - logs.mean(-1, keepdims=True), alive * (
            scores - scores.mean(-1, keepdims=True)
        )

    def _match(self, theta: Array, point: Array) -> tuple[Array, Array]:
        """Gauss-Newton steps towards the null model's log spectra, and the misfit that is left."""
        target = self._shape(self.null, theta)[0]
        for _ in range(_MAX_STEPS):
            logs, scores = self._shape(self.alternative, point)
            misfit = (target - logs).std(axis=1)
            step = matvec(damped_inverse(gram(scores)), matvec(scores, target - logs))
            change = matvec(scores.swapaxes(1, 2), step).std(axis=1)
            if (change < 1e-3 * _SAME + 1e-3 * misfit).all():
                break
            point = self._inside(point, step / np.maximum(2 * change, 1)[:, None])
        return point, misfit

    def _inside(self, point: Array, step: Array) -> Array:
        """Take as much of each step as is admissible. A bound, as a nugget's, is approached."""
        step = np.clip(step, 0.99 * (self.lower - point), 0.99 * (self.upper - point))
        # A range that falls to nothing leaves white noise, from which no step leads back.
        lengths = [c.length for c in self.alternative.coefficients]
        step = np.where(lengths, np.maximum(step, -point / 2), step)
        for _ in range(20):
            outside = ~self.alternative.admissible(point + step)
            if not outside.any():
                return point + step
            step[outside] /= 2
        return point + step * ~outside[:, None]

    def _compare_scores(self) -> None:
        span = self._shape(self.null, self.probe)[1][0]
        scores = self._shape(self.alternative, self.point)[1][0]
        for k in reversed(range(len(scores))):
            rest = scores[k] - np.linalg.lstsq(span.T, scores[k], rcond=1e-9)[0] @ span
            if np.linalg.norm(rest) > _NEW * np.linalg.norm(scores[k]):
                span = np.vstack([span, scores[k]])
                self.extra.insert(0, k)
        own = [k for k in range(len(scores)) if k not in self.extra]
        #: How the other coefficients follow the null model's, which is usually exact.
        self.slopes = np.zeros((self.probe.shape[1], len(scores)))
        slopes = np.linalg.lstsq(scores[own].T, span[: len(self.slopes)].T, rcond=1e-9)[0]
        self.slopes[:, own] = slopes.T

    def __call__(self, theta: Array) -> Array:
        """The alternative's coefficients that give the null model's spectrum, for each row."""
        start = np.repeat(self.point, len(theta), axis=0)
        guess = start + (theta - self.probe) @ self.slopes
        guess = np.where(self.alternative.admissible(guess)[:, None], guess, start)
        return self._match(theta, guess)[0]


def _ordinary_point(family: Family) -> Array:
    """Admissible coefficients, with no zeros or ties among them that would simplify the model."""
    step = np.array([not (c.fixed or c.scanned) for c in family.coefficients]) * (
        0.3 + 0.2 * np.cos(np.arange(len(family.names)))
    )
    for _ in range(30):
        for point in (family.default + step, family.default - step):
            if family.admissible(point[None])[0]:
                return point[None]
        step *= 0.7
    return family.default[None]
