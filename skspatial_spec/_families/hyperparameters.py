"""A scikit-learn kernel's hyperparameters, sorted into its scale and its shape."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Array

#: scikit-learn's default bounds, which say nothing of what a user knows.
_USUAL_BOUNDS = (1e-5, 1e5)


def parts(kernel: Kernel, prefix: str = "") -> list[tuple[Kernel, str]]:
    """The operands of a sum, product or power, each with the prefix of its parameters' names."""
    if isinstance(kernel, kernels.Sum | kernels.Product):
        return [(kernel.k1, f"{prefix}k1__"), (kernel.k2, f"{prefix}k2__")]
    if isinstance(kernel, kernels.Exponentiation):
        return [(kernel.kernel, f"{prefix}kernel__")]
    return []


def leaves(kernel: Kernel, prefix: str = "") -> Iterator[tuple[Kernel, str]]:
    if not parts(kernel):
        yield kernel, prefix
    for part in parts(kernel, prefix):
        yield from leaves(*part)


def with_values(kernel: Kernel, values: Mapping[str, Any]) -> Kernel:
    """A shallow copy with other parameters. ``set_params`` would cost more than the kernel does."""
    kernel = copy.copy(kernel)
    for name, value in values.items():
        own, _, nested = name.partition("__")
        setattr(
            kernel, own, with_values(getattr(kernel, own), {nested: value}) if nested else value
        )
    return kernel


def covariances(kernel: Kernel, lags: Array) -> Array:
    """White noise shows only in ``kernel(X)``, and not in ``kernel(X, Y)``."""
    origin = np.zeros((1, lags.shape[1]))
    return np.where(lags.any(axis=1), kernel(origin, lags)[0], kernel(origin)[0, 0])


def is_limited(hyperparameter: kernels.Hyperparameter) -> bool:
    return bool(hyperparameter.fixed or np.any(hyperparameter.bounds != _USUAL_BOUNDS))


def is_constant(kernel: Kernel) -> bool:
    return all(isinstance(leaf, kernels.ConstantKernel) for leaf, _ in leaves(kernel))


def added_constants(kernel: Kernel, prefix: str = "") -> list[str]:
    """The names of the values that only add a constant to the whole."""
    if is_constant(kernel):
        return [f"{own}constant_value" for _, own in leaves(kernel, prefix)]
    own = parts(kernel, prefix)
    if not isinstance(kernel, kernels.Sum):
        own = [part for part in own if not is_constant(part[0])]
        own = own if isinstance(kernel, kernels.Product) and len(own) == 1 else []
    return [name for part in own for name in added_constants(*part)]


def is_periodic(kernel: Kernel) -> bool:
    return any(isinstance(leaf, kernels.ExpSineSquared) for leaf, _ in leaves(kernel))


def dies_out(kernel: Kernel) -> bool:
    """Whether the covariance has no constant part."""
    if own := [dies_out(part) for part, _ in parts(kernel)]:
        return all(own) if isinstance(kernel, kernels.Sum) else any(own)
    return not isinstance(kernel, kernels.ConstantKernel) or bool(kernel.constant_value == 0)


@dataclass(frozen=True)
class Amplitude:
    """A hyperparameter whose ``power`` multiplies its own kernel."""

    power: float
    white: bool


def amplitudes(kernel: Kernel, ndim: int) -> dict[str, Amplitude]:
    """They are found by their effect, so a user's own kernel may have one too."""
    lags, found = np.outer([0, 0.1, 1, 3], np.ones(ndim)), {}
    for leaf, prefix in leaves(kernel):
        before = covariances(leaf, lags)
        for name in (h.name for h in leaf.hyperparameters if h.n_elements == 1 and before[0] > 0):
            after = covariances(with_values(leaf, {name: 2 * _value(leaf, name)}), lags)
            factor = after[0] / before[0]
            if abs(factor - 1) > 1e-6 and np.allclose(after, factor * before, 1e-9, 0):
                found[prefix + name] = Amplitude(float(np.log2(factor)), not before[1:].any())
    return found


def _value(kernel: Kernel, name: str) -> Array:
    for own in name.split("__"):
        kernel = getattr(kernel, own)
    return np.array(kernel, float)


@dataclass
class Scaling:
    """How free amplitudes multiply a kernel's terms by s: each by s to its power."""

    powers: dict[str, float]
    #: Whether that reaches every term.
    whole: bool
    #: The amplitudes that do nothing which others cannot.
    spare: list[str]

    @classmethod
    def of(cls, kernel: Kernel, free: Mapping[str, Amplitude], prefix: str = "") -> "Scaling":
        own = [cls.of(part, free, its) for part, its in parts(kernel, prefix)]
        spare = [name for part in own for name in part.spare]
        if not own:
            names = [name for name in free if name.startswith(prefix)]
            gone = isinstance(kernel, kernels.ConstantKernel) and kernel.constant_value == 0
            return cls({n: 1 / free[n].power for n in names[:1]}, bool(names or gone), names[1:])
        if isinstance(kernel, kernels.Sum):
            return cls(own[0].powers | own[1].powers, own[0].whole and own[1].whole, spare)
        if isinstance(kernel, kernels.Exponentiation):
            powers = {name: power / kernel.exponent for name, power in own[0].powers.items()}
            return cls(powers, own[0].whole, spare)
        wholes = [part for part in own if part.whole]
        spare += [part.pivot(free) for part in wholes[1:] if part.powers]
        return cls(wholes[0].powers if wholes else {}, bool(wholes), spare)

    def pivot(self, free: Mapping[str, Amplitude]) -> str:
        """The amplitude to measure the others by. That of white noise may well be zero."""
        return min(self.powers, key=lambda name: free[name].white)


class Hyperparameters:
    """The free hyperparameters of a kernel as one vector, with an entry for each axis of a length.

    Attributes
    ----------
    powers : ndarray
        An entry over ``sigma2`` to this power is free of the data's units.
    pivot : int or None
        The entry that stands for ``sigma2``. Without one the kernel fixes ``sigma2``, at ``unit``.
    """

    def __init__(self, kernel: Kernel, ndim: int, keeps_constant: bool):
        self.given = kernel
        constants = [] if keeps_constant else added_constants(kernel)
        self.kernel = with_values(kernel, dict.fromkeys(constants, 0.0))
        self.amplitudes = amplitudes(self.kernel, ndim)
        free = [h for h in kernel.hyperparameters if not h.fixed and h.name not in constants]
        free = [h for h in free if np.any(h.bounds[:, 0] != h.bounds[:, 1])]
        loose = {h.name: self.amplitudes[h.name] for h in free if h.name in self.amplitudes}
        scaling = Scaling.of(self.kernel, loose)
        free = [h for h in free if h.name not in scaling.spare]
        #: For each entry, its hyperparameter and, if that has several entries, its axis.
        self.entries = [
            (h.name, axis if h.n_elements > 1 else None)
            for h in free
            for axis in range(h.n_elements)
        ]
        names = [name for name, _ in self.entries]
        self.values = np.array([x for h in free for x in _value(kernel, h.name).flat])
        self.lower, self.upper = np.vstack([np.empty((0, 2)), *(h.bounds for h in free)]).T
        for name, value, lower, upper in zip(
            names, self.values, self.lower, self.upper, strict=True
        ):
            if not (0 <= lower < upper and 0 < value < np.inf):
                raise ValueError(
                    f"The kernel's {name} must be positive, with bounds 0 <= lower < upper; got "
                    f"{value:g} and ({lower:g}, {upper:g})."
                )
        self.powers = np.array([scaling.powers.get(name, 0.0) for name in names])
        self.pivot = names.index(scaling.pivot(loose)) if scaling.whole else None
        rest = with_values(self.kernel, dict.fromkeys(scaling.powers, 0.0))
        self.unit = 1.0 if scaling.whole else float(covariances(rest, np.zeros((1, ndim)))[0])
        #: The entries that are coefficients: all but the pivot.
        self.shape = np.flatnonzero([k != self.pivot for k in range(len(names))])

    def named(self, values: Array) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for (name, axis), value in zip(self.entries, values.tolist(), strict=True):
            found[name] = value if axis is None else np.append(found.get(name, []), value)
        return found

    def join(self, theta: Array, sigma2: float) -> Array:
        """The entries, from the coefficients and the scale."""
        values = np.ones(len(self.entries))
        values[self.shape] = theta
        return values * sigma2**self.powers

    def split(self, values: Array) -> tuple[Array, float]:
        """The coefficients and the scale, from the entries."""
        k = self.pivot
        sigma2 = self.unit if k is None else float(values[k] ** (1 / self.powers[k]))
        return (values / sigma2**self.powers)[self.shape], sigma2

    def at(self, values: Array) -> Kernel:
        """The kernel whose covariances are fitted."""
        return with_values(self.kernel, self.named(values))

    def fix(self, sigma2: float) -> bool:
        """Whether this scale is the kernel's own, and no estimate."""
        return self.pivot is None and sigma2 == self.unit

    def limited_amplitudes(self) -> list[str]:
        """Those that the user has fixed or bounded."""
        own = (h for h in self.given.hyperparameters if h.name in self.amplitudes)
        return [h.name for h in own if is_limited(h)]
