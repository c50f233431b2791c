"""The modified Whittle estimator of Robinson and Vidal Sanz."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._checks import check_choice, check_integer, is_integer, warn, warn_unreliable
from .._families.family import Family
from .._field.field import Field, to_floats
from .._lattice.periodograms import Periodogram
from .._spectral.fitter import Estimate, Fitter
from .._spectral.recursion import Recursion, RecursionFitter, default_grid, steps_needed
from .._trend.removed import kept_ordinates
from .._typing import Array, Shape, parameters
from ..models import SpectralModel
from .base import BaseWhittleEstimator


@parameters
class ModifiedWhittleEstimator(BaseWhittleEstimator):
    """Whittle's estimator, freed of its edge bias by steps on a truncated periodogram.

    The method is that of Robinson and Vidal Sanz, for any number of axes. Beside the attributes
    of :class:`BaseWhittleEstimator`, a fit has ``start_coef_``, ``truncation_`` and ``n_steps_``.

    Parameters
    ----------
    model : SpectralModel or kernel, optional
        White noise by default.
    truncation : int, tuple of int or callable, optional
        The longest lag kept, g: for all axes, for each, or as a function of an axis's length n.
        By default ``(n - 1) // 2``. Lags near n make the estimate inconsistent, and are refused.
    recursion : {1, 2}, default=2
        Their (2.1) keeps the information matrix of the start; (2.2) updates it.
    n_steps : int or "converge", optional
        By default the fewest that their Theorem 1 allows. A step that makes the fit far worse
        than the start's is cut short, with a warning, and ``converged_`` is then false.
    start : "optimise", "grid" or array of shape (n_points, n_coef), default="optimise"
        The plain Whittle estimate, or the best point of a default or given grid.
    covariance : {"auto", "sandwich", "asymptotic", "robust"}, default="auto"
        ``"asymptotic"`` is their (2.10). On a field the default allows for the lattice's edges
        as well, and ``"robust"`` also for uneven variance.
    residuals : {"circular", "padded"}, default="circular"
        Their second kind of residual, (2.8), or their first. These give the fourth cumulant.
    max_iter : int, default=200
        For the optimised start, and for ``n_steps="converge"``.

    References
    ----------
    Robinson, P. M. and Vidal Sanz, J. (2003). Modified Whittle estimation of multilateral spatial
    models.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> from skspatial_spec.models import SAR
    >>> ModifiedWhittleEstimator(SAR()).fit(load_wheat().data).coef_.round(2).tolist()
    [0.16]
    """

    _title = "Modified Whittle estimate"

    model: SpectralModel | None = None
    _: KW_ONLY
    truncation: Any = None
    recursion: int = 2
    n_steps: int | str | None = None
    start: Any = "optimise"
    covariance: str = "auto"
    residuals: str = "circular"
    max_iter: int = 200

    def _likelihood_fitter(self, family: Family, field: Field) -> Fitter:
        return Fitter(family, Periodogram(field.shape), False, self.max_iter, kept_ordinates(field))

    def _make_fitter(self, family: Family, field: Field, kept: Array | None) -> RecursionFitter:
        if not is_integer(self.recursion) or self.recursion not in (1, 2):
            raise ValueError(f"recursion must be 1 or 2; got {self.recursion!r}.")
        initial = Fitter(family, Periodogram(field.shape), False, self.max_iter, kept)
        grid = self._grid(initial)
        n_steps: int | None
        if isinstance(self.n_steps, str):
            check_choice("n_steps", self.n_steps, ("converge",))
            n_steps = None
        elif self.n_steps is None:
            n_steps = steps_needed(field.shape, self.recursion, grid is not None)
        else:
            n_steps = check_integer("n_steps", self.n_steps, 0)
        lags = self._max_lags(field.shape, family.extent)
        return RecursionFitter(initial, lags, self.recursion, n_steps, grid)

    def _grid(self, fitter: Fitter) -> Array | None:
        size = len(fitter.family.names)
        if isinstance(self.start, str):
            if (
                check_choice("start", self.start, ("optimise", "optimize", "grid")) != "grid"
                or not size
            ):
                return None
            grid = default_grid(fitter)
        else:
            grid = to_floats(self.start, "start")
            if not size or grid.size % size or grid.shape[1:] not in ((), (size,)):
                raise ValueError(f"start must have one column for each of {fitter.family.names}.")
            grid = fitter.family.with_fixed(grid.reshape(-1, size))
        grid = grid[fitter.family.admissible(grid)]
        if not len(grid):
            raise ValueError("No point of start is admissible. See model.bounds().")
        return grid[(fitter.region.slack(grid) > 1e-3).all(axis=1)]

    def _max_lags(self, shape: Shape, extent: Shape) -> Shape:
        rule = self.truncation
        if rule is None:
            return tuple(max(1, (n - 1) // 2) for n in shape)
        lags = [rule(n) for n in shape] if callable(rule) else rule
        lags = tuple(lags) if np.iterable(lags) else (lags,) * len(shape)
        # On the Fourier frequencies lag n - k, which has only k pairs, passes for lag k.
        most = tuple(max(n - 1 - max(k, 1), n // 2) for n, k in zip(shape, extent, strict=True))
        if len(lags) != len(shape) or not all(
            is_integer(g) and 0 < g <= m for g, m in zip(lags, most, strict=True)
        ):
            raise ValueError(
                f"truncation must give each axis an integer from 1 to {most}, since longer lags "
                f"make the estimate inconsistent; got {lags} for the shape {shape}."
            )
        return tuple(map(int, lags))

    def _report(self, fitter: Fitter, estimate: Estimate) -> None:
        assert isinstance(estimate, Recursion) and estimate.held is not None
        assert estimate.start is not None and estimate.shortened is not None
        self.start_coef_, self._held = estimate.start[0], bool(estimate.held[0])
        self.truncation_ = fitter.periodogram.max_lags
        self.n_steps_ = int(estimate.solution.n_iter[0])
        self.at_edge_ |= bool(estimate.shortened[0])
        if any(g > 0.75 * n for g, n in zip(self.truncation_, fitter.shape, strict=True)):
            warn_unreliable(
                f"truncation={self.truncation_} keeps lags that few pairs of cells span, which "
                "makes the estimate noisy. Use at most half of each axis."
            )

    def _warn(self, information: Array) -> None:
        if not self._held:
            return super()._warn(information)
        warn(
            "A modified step made the fit far worse than its start, and was cut short, so the "
            "estimate and its standard errors are not reliable. The truncated periodogram is "
            "noisy where the spectrum is low. Use DebiasedWhittleEstimator.",
            ConvergenceWarning,
        )
