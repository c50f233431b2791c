"""Fields and series of uneven variance, for any study.

Each ``*_noise`` function maps a generator and a shape to uncorrelated innovations. ``Uneven``
colours them with a model, and is a ``truth`` for ``rejection_rate``::

    rejection_rate(PortmanteauTest(SAR()), Uneven(SAR(), [0.15], (30, 30), patchy_noise))
"""

import numpy as np
from scipy import ndimage


def even_noise(rng, shape):
    return rng.standard_normal(shape)


def skewed_noise(rng, shape):
    """Exponential, less the mean."""
    return rng.standard_exponential(shape) - 1


def tripled_noise(rng, shape, noise=even_noise):
    """The deviation triples half-way along the first axis."""
    values = noise(rng, shape)
    values[shape[0] // 2 :] *= 3
    return values


def patchy_noise(rng, shape, noise=even_noise, spread=0.5, width=3.0):
    """The log of the deviation is a smooth Gaussian field, whose own deviation is ``spread``.

    That field is white noise under a Gaussian kernel with a deviation of ``width`` cells.
    """
    smooth = ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap")
    return np.exp(spread * (smooth - smooth.mean()) / smooth.std()) * noise(rng, shape)


def garch_noise(rng, shape, alpha=0.15, beta=0.83, noise=even_noise):
    """A GARCH(1, 1) series of variance one, after 500 steps that are thrown away."""
    (length,) = shape
    variance, values = 1.0, []
    for shock in noise(rng, (500 + length,)).tolist():
        values.append(shock * variance**0.5)
        variance = 1 - alpha - beta + alpha * values[-1] ** 2 + beta * variance
    return np.array(values[500:])


class Uneven:
    """Draws of a model, whose innovations come from ``noise(rng, shape)``.

    ``simulate`` asks for innovations on a torus with the lattice in its first corner. The pattern
    of variance is laid over the lattice itself, and mirrored into the rest with new signs.
    """

    def __init__(self, model, coef, shape, noise, observed=None):
        self.model, self.coef, self.noise, self.observed = model, coef, noise, observed
        self.shape = tuple(np.atleast_1d(shape).tolist())
        self._simulator = None

    def _innovations(self, rng, size):
        margins = [m - n for m, n in zip(size[1:], self.shape, strict=True)]
        inner = self.noise(rng, self.shape)
        whole = np.pad(inner, [(m // 2, m - m // 2) for m in margins], mode="symmetric")
        whole = np.roll(whole, [-(m // 2) for m in margins], tuple(range(whole.ndim)))
        whole *= rng.choice([-1.0, 1.0], whole.shape)
        whole[tuple(map(slice, self.shape))] = inner
        return whole[None]

    def __call__(self, rng):
        if self._simulator is None:
            # The same as model.simulate, but the embedding is found only once.
            self._simulator = self.model._simulator(self.shape, self.coef, None, self._innovations)
        X = self._simulator(rng, 1)[0]
        return X if self.observed is None else np.where(self.observed, X, np.nan)
