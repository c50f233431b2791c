"""What every model offers its users."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.gaussian_process.kernels import Kernel

from .._calls import FormerNames, public
from .._checks import check_integer, is_integer, make_generator
from .._families.algebra import ProductFamily, SumFamily
from .._families.coefficients import (
    Coefficients,
    axis_intervals,
    check_coef,
    check_sigma2,
    hold,
    read_coef,
)
from .._families.family import Family
from .._families.hyperparameters import Hyperparameters
from .._families.kernel import KernelFamily
from .._families.simulation import Simulator
from .._field.field import squeeze_shape, to_floats
from .._lattice.frequencies import Frequencies
from .._lattice.lags import resize
from .._summary import one_line
from .._typing import Array, Seed, Shape, parameters
from ._kernels import check_axes, check_free_scale, check_kernel, describe, kernel_axes

Fixed = Mapping[str, float] | None


class SpectralModel(FormerNames, BaseEstimator):
    """A family of spectral densities. It holds structure only, and no fit changes it.

    Every model takes ``fixed``, a dict of coefficients to hold at given values. Wherever a method
    asks for ``coef``, it takes an estimator's ``coef_`` or ``params_``: an array in the order of
    :meth:`coef_names`, or a dict by name that may include ``sigma2``. Fixed coefficients may be
    left out. ``a + b`` is the sum of independent processes, and ``a * b`` multiplies spectra.
    """

    fixed: Fixed
    _ndim: int | None = None

    def _family(self, ndim: int) -> Family:
        raise NotImplementedError

    def _bind(self, ndim: int | None) -> Family:
        """Check the parameters and return the numerical family, which the fits work on."""
        if ndim is None:
            ndim = self._ndim or 2
        if self._ndim not in (None, ndim):
            raise ValueError(
                f"{one_line(self)} is a model of dimension {self._ndim}, but the data have {ndim} "
                "axes longer than one. Reshape them, or use a model such as SAR or Matern, which "
                "take any number of axes."
            )
        return self._holding(self._family(check_integer("ndim", ndim, 1)))

    def _bind_differences(self) -> Family | None:
        """The family of the differences, if the data are to decide whether to take them."""
        return None

    def _bind_at(self, ndim: int | None, coef: Coefficients) -> tuple[Family, Array, float]:
        """The family that holds these coefficients, with them as an array, and ``sigma2``."""
        family = self._bind(ndim)
        if not family.admissible(read_coef(family, coef)[0][None])[0]:
            family = self._bind_differences() or family
        return family, *check_coef(family, coef)

    def _holding(self, family: Family) -> Family:
        if not isinstance(self.fixed, Mapping | None):
            raise ValueError(f"fixed must be a dict of coefficients by name; got {self.fixed!r}.")
        for name, value in (self.fixed or {}).items():
            hold(family, name, value)
        return family

    def _with_time_axis(self, axis: int) -> "SpectralModel":
        """This model, with that axis as time wherever it leaves the choice to the data."""
        params = self.get_params().items()
        open_ = {key: axis for key, item in params if key.endswith("time_axis") and item == "auto"}
        return clone(self).set_params(**open_) if open_ else self

    def coef_names(self, ndim: int | None = None) -> list[str]:
        """Name the coefficients on ``ndim`` axes (by default 1 for series models, else 2).

        Parameters
        ----------
        ndim : int, optional
            The number of lattice axes: by default 1 for a model of a series, and else 2.

        Returns
        -------
        list of str
            The names, in the order of the coefficients.
        """
        return self._bind(ndim).names

    def is_admissible(self, coef: Coefficients, ndim: int | None = None) -> bool:
        """Tell whether the process, less any unit roots, is stationary and invertible.

        Parameters
        ----------
        coef : array-like or dict
            The model's coefficients, in the order of ``coef_names`` or by name.
        ndim : int, optional
            The number of lattice axes: by default 1 for a model of a series, and else 2.

        Returns
        -------
        bool
            Whether the coefficients are admissible.
        """
        family = self._bind(ndim)
        family = self._bind_differences() or family
        return bool(family.admissible(read_coef(family, coef)[0][None])[0])

    def bounds(self, ndim: int | None = None) -> dict[str, tuple[float, float]]:
        """Give each coefficient's admissible interval when the others are neutral or fixed.

        The admissible region need not be the product of these: see :meth:`is_admissible`.

        Parameters
        ----------
        ndim : int, optional
            The number of lattice axes: by default 1 for a model of a series, and else 2.

        Returns
        -------
        dict
            The lower and upper limits, by the coefficient's name.
        """
        family = self._bind(ndim)
        family = self._bind_differences() or family
        return dict(zip(family.names, axis_intervals(family), strict=True))

    def spectral_density(self, frequencies: object, coef: Coefficients = None) -> Array:
        """Evaluate the density, whose integral over ``(-pi, pi]^ndim`` is the variance.

        ``frequencies`` is in radians, of shape (n, ndim), or (n,) for a series. The result has
        shape (n,). An integrated model has a pole at each unit root, and no variance.

        Parameters
        ----------
        frequencies : array-like of shape (n, ndim) or (n,)
            Frequencies in radians.
        coef : array-like or dict, optional
            The model's coefficients, in the order of ``coef_names`` or by name.

        Returns
        -------
        ndarray of shape (n,)
            The density at each frequency.
        """
        grid = _scattered(frequencies)
        family, theta, sigma2 = self._bind_at(grid.ndim, coef)
        gain = np.abs(np.polyval(family.differences, np.exp(1j * grid.axes[0]))) ** 2
        density = sigma2 * family.evaluate(theta[None], grid)[0][0] / (2 * np.pi) ** grid.ndim
        return density / np.maximum(gain, 1e-100) if family.n_lost else density

    def scores(self, frequencies: object, coef: Coefficients = None) -> Array:
        """Differentiate the log density by the coefficients, giving shape (n, n_coef).

        The columns of fixed coefficients and of poles are zero.

        Parameters
        ----------
        frequencies : array-like of shape (n, ndim) or (n,)
            Frequencies in radians.
        coef : array-like or dict, optional
            The model's coefficients, in the order of ``coef_names`` or by name.

        Returns
        -------
        ndarray of shape (n, n_coef)
            The derivatives at each frequency.
        """
        grid = _scattered(frequencies)
        family, theta, _ = self._bind_at(grid.ndim, coef)
        scores = family.evaluate(theta[None], grid)[1][0]
        return (scores * np.isin(np.arange(len(scores)), family.free)[:, None]).T

    @public
    def autocovariance(self, lags: object, coef: Coefficients = None) -> Array:
        """Evaluate the autocovariance at integer lags of shape (n, ndim), or (n,) for a series.

        Parameters
        ----------
        lags : array-like of shape (n, ndim) or (n,)
            Lags in cells.
        coef : array-like or dict, optional
            The model's coefficients, in the order of ``coef_names`` or by name.

        Returns
        -------
        ndarray of shape (n,)
            The autocovariance at each lag.
        """
        points = _points(lags, "lags")
        if np.any(points != np.round(points)):
            raise ValueError("lags must be whole numbers of cells.")
        index = points.astype(int)
        family, theta, sigma2 = self._bind_at(index.shape[1], coef)
        if family.n_lost:
            raise ValueError(
                "An integrated series is not stationary, so it has no autocovariance. Ask the "
                "model of its differences."
            )
        limit = tuple(int(m) for m in np.abs(index).max(axis=0))
        box = family.box(theta, limit, precise=True)
        return sigma2 * resize(box, limit)[tuple((index + limit).T)]

    @public
    def simulate(
        self,
        shape: int | Shape,
        coef: Coefficients = None,
        *,
        sigma2: float | None = None,
        innovations: Any = None,
        n_samples: int | None = None,
        random_state: Seed = None,
    ) -> Array:
        """Draw a stationary field with mean zero and no wrap-around, or sum one from zero.

        Parameters
        ----------
        shape : int or tuple of int
            The number of cells along each axis.
        coef : array or dict
            The model's coefficients, in the order of ``coef_names`` or by name.
        sigma2 : float, optional
            The scale. By default that in ``coef``, or 1.
        innovations : frozen scipy.stats distribution, array or callable, optional
            Gaussian by default. A distribution is standardised. An array is standardised and
            resampled. A callable ``(rng, size)`` is used as it is.
        n_samples : int, optional
            If given, so many fields are stacked on a new first axis.
        random_state : int, Generator or RandomState, optional
            The seed or source of the random numbers.

        Returns
        -------
        ndarray
            The field, or ``n_samples`` fields along a new first axis.
        """
        full_shape = check_shape(shape)
        count = 1 if n_samples is None else check_integer("n_samples", n_samples, 1)
        simulator = self._simulator(full_shape, coef, sigma2, innovations)
        fields = simulator(make_generator(random_state), count).reshape(count, *full_shape)
        return fields[0] if n_samples is None else fields

    def _simulator(
        self, shape: Shape, coef: Coefficients, sigma2: float | None, innovations: Any
    ) -> Simulator:
        shape = squeeze_shape(shape)
        family, theta, scale = self._bind_at(len(shape), coef)
        scale = scale if sigma2 is None else check_sigma2(sigma2)
        return Simulator(family, theta, shape, scale, innovations)

    def __add__(self, other: "SpectralModel | Kernel") -> "Sum":
        return Sum(self, other) if isinstance(other, SpectralModel | Kernel) else NotImplemented

    def __mul__(self, other: "SpectralModel") -> "Product":
        return Product(self, other) if isinstance(other, SpectralModel) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SpectralModel) or type(self) is not type(other):
            return False
        theirs = other.get_params(deep=False)
        return all(np.all(mine == theirs[key]) for key, mine in self.get_params(deep=False).items())

    def __hash__(self) -> int:
        return hash(type(self))


@parameters
class _Operator(SpectralModel):
    left: SpectralModel
    right: SpectralModel
    fixed: Fixed = None

    def _bind(self, ndim: int | None) -> Family:
        return super()._bind(
            ndim or min(check_part(m)._bind(None).ndim for m in (self.left, self.right))
        )

    def _parts(self, ndim: int) -> tuple[Family, Family]:
        return check_part(self.left)._bind(ndim), check_part(self.right)._bind(ndim)


class Sum(_Operator):
    """The sum of two independent processes, as made by ``left + right``.

    ``sigma2`` is the scale of ``left``, and the last coefficient, ``ratio``, is the scale of
    ``right`` divided by it. Names that both use get the prefixes ``left_`` and ``right_``.
    So in ``a + b + c`` the scale of b is ``left_ratio``, and that of c is ``ratio``.

    Parameters
    ----------
    left, right : SpectralModel or kernel
        One of the two models.
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> from skspatial_spec.models import SAR, WhiteNoise
    >>> (SAR() + WhiteNoise()).coef_names()
    ['rho', 'ratio']
    """

    def _family(self, ndim: int) -> Family:
        return SumFamily(*self._parts(ndim))


class Product(_Operator):
    """The product of two spectra, as made by ``left * right``: one filter after the other.

    Parameters
    ----------
    left, right : SpectralModel or kernel
        One of the two models.
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> from skspatial_spec.models import SAR, SMA
    >>> (SAR() * SMA()).coef_names()
    ['rho', 'theta']
    """

    def _family(self, ndim: int) -> Family:
        return ProductFamily(*self._parts(ndim))


@parameters
class KernelModel(SpectralModel):
    """A scikit-learn kernel as a model: the whole of one, or a ``part`` of another."""

    kernel: Kernel
    part: bool = False
    fixed: Fixed = None

    def _bind(self, ndim: int | None) -> Family:
        return super()._bind(ndim or kernel_axes(self.kernel))

    def _family(self, ndim: int) -> KernelFamily:
        check_axes(self.kernel, ndim)
        # The mean takes the place of a constant that is added to the whole.
        hyperparameters = Hyperparameters(self.kernel, ndim, keeps_constant=self.part)
        if self.part:
            check_free_scale(hyperparameters)
        return KernelFamily(ndim, hyperparameters)

    def _bind_at(self, ndim: int | None, coef: Coefficients) -> tuple[Family, Array, float]:
        """Without coefficients, the kernel's own values."""
        if coef is not None:
            return super()._bind_at(ndim, coef)
        family = self._family(ndim or kernel_axes(self.kernel))
        return family, *family.hyperparameters.split(family.hyperparameters.values)

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return describe(self.kernel)


def check_part(model: object) -> SpectralModel:
    """A model that is to be combined with another."""
    if isinstance(model, Kernel):
        return KernelModel(check_kernel(model), part=True)
    return check_model(model)


def check_model(model: object) -> SpectralModel:
    if isinstance(model, Kernel):
        return KernelModel(check_kernel(model))
    if not isinstance(model, SpectralModel):
        raise ValueError(
            "Expected an instance of a model from skspatial_spec.models, such as SAR(), or a "
            f"scikit-learn kernel; got {model!r}."
        )
    return model


def check_shape(shape: Any) -> Shape:
    lengths = tuple(shape) if np.iterable(shape) else (shape,)
    if not lengths or not all(is_integer(n) and n > 0 for n in lengths):
        raise ValueError(f"shape must be a positive integer or a tuple of them; got {shape!r}.")
    return tuple(map(int, lengths))


def _points(values: object, name: str) -> Array:
    points = to_floats(values, name)
    if points.ndim > 2 or points.size == 0 or not np.isfinite(points).all():
        raise ValueError(f"{name} must be finite, of shape (n, ndim), or (n,) for a series.")
    return points.reshape(-1, 1) if points.ndim < 2 else points


def _scattered(frequencies: object) -> Frequencies:
    points = _points(frequencies, "frequencies")
    return Frequencies(list((points - 2 * np.pi * np.round(points / (2 * np.pi))).T), mesh=False)
