"""The scikit-learn transformer that fills gaps."""

import copy
import sys
from dataclasses import KW_ONLY
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import make_generator, warn_unreliable
from .._field.field import Field, as_field, as_field_like, remember_width, squeeze_shape
from .._field.labels import aligned_mask, axis_names, axis_order, check_labels, in_order, like
from .._field.output import FieldTransformerMixin
from .._linalg import keep_freed_memory
from .._resampling.engine import check_n_jobs
from .._stored import Stored
from .._summary import Block, Summary, Table, render
from .._typing import Seed, parameters
from ..models import SpectralModel
from ..models._base import check_model
from ..results import FillResult
from .candidates import FillSearch
from .lattice import Lattice, as_lattice, is_chunked
from .limits import NEVER_SEEN, NO_TREND, Limits, check_not_classes, describe_left
from .outline import outline_refused
from .tiles import Tiling
from .windows import choose_windows


@parameters
class LatticeImputer(FieldTransformerMixin, Stored):
    """Fill the gaps of a map, a cube or a series by kriging, with a standard error for each.

    ``fit`` hides observed cells in the pattern of the gaps, and keeps the model that predicts them
    best. The same cells set the errors, which follow the local roughness. Large data are fitted on
    a few windows and filled in overlapping tiles. A chunked xarray input is never loaded whole,
    and its results are chunked too. Named axes are matched by name, those of the mask too. A
    longitude that goes round the globe wraps.

    Parameters
    ----------
    model : "auto", SpectralModel or kernel, default="auto"
        The model of the dependence. By default it is chosen among several.
    mask : array-like, optional
        True where no gap is to be filled. It has the shape of ``X``, or of one time of a cube.
    max_distance : float, optional
        Leave the gaps that are more than this number of cells from an observed one. A step in time
        counts as a cell.
    max_gap : int, optional
        Leave whole each run of more than this number of missing times, of a series or a pixel.
    bounds : "auto", None or (lower, upper), default="auto"
        No fill lies beyond them, and None is no limit. ``"auto"`` keeps data that are never
        negative so, and likewise keeps them at most 1 or 100 if that is their greatest value.
    fill_all : bool, default=False
        Also fill a cube's pixels that are missing at every time, and values that look like the
        codes of classes.
    check_angles : bool, default=True
        Whether to refuse values that look like angles, such as directions of the wind.
    gap_share : bool, default=False
        On a map, take the local share of gaps as a covariate. It helps if the gaps hide high or
        low values, and can bias the fills if they do not. Mark any coast with ``mask``.
    time_axis : int or "auto", default="auto"
        A cube's time axis, among those longer than one. By default the axis of dates. Without one
        it is the last, unless the pattern of the gaps shows that it is the first.
    n_jobs : int, optional
        How many tiles joblib fills at once. The result does not depend on it.
    random_state : int, Generator or RandomState, default=0
        The seed for choosing the windows and the hidden cells.
    verbose : bool or int, default=0
        Whether to show progress on stderr.

    Attributes
    ----------
    name_ : str
        The chosen candidate, in words.
    model_ : SpectralModel
        Its model.
    params_ : dict
        Its coefficients, by name.
    power_ : float
        0.5 if it is a model of the square roots, which is tried for skewed amounts, and else 1.
    hold_out_ : dict
        For each candidate by name, its ``rmse``, ``crps`` and 95% ``coverage`` on the hidden
        cells. It is empty if fewer than 100 could be hidden, and BIC has then chosen.
    time_axis_ : int or None
        The time axis of a cube, and None for other data.

    References
    ----------
    Cressie, N. (1993). Statistics for Spatial Data. Wiley. Chapter 3.

    Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and
    estimation. Journal of the American Statistical Association 102, 359-378.

    Examples
    --------
    >>> from skspatial_spec.models import Matern
    >>> truth = Matern(1.5).simulate((60, 60), [8.0], random_state=0)
    >>> X = truth.copy()
    >>> X[20:26, 30:38] = np.nan
    >>> filled, std = LatticeImputer().fit(X).impute(X, return_std=True)
    >>> bool(np.abs(filled - truth).max() < 2 * std.max() < 1)
    True
    """

    model: SpectralModel | str = "auto"
    _: KW_ONLY
    mask: Any = None
    max_distance: float | None = None
    max_gap: int | None = None
    bounds: Any = "auto"
    fill_all: bool = False
    check_angles: bool = True
    gap_share: bool = False
    time_axis: int | str = "auto"
    n_jobs: int | None = None
    random_state: Seed = 0
    verbose: int = 0

    @public
    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose a model for ``X``, and fit it.

        Parameters
        ----------
        X : array-like
            The lattice, with one array axis for each of its axes. NaN marks a missing cell.
            It need not have gaps.
        y : None
            Ignored.

        Returns
        -------
        LatticeImputer
            This imputer, fitted.
        """
        lattice = as_lattice(X, self.time_axis)
        check_labels(X)
        check_n_jobs(self.n_jobs)
        named = (
            None
            if isinstance(self.model, str) and self.model == "auto"
            else check_model(self.model)
        )
        limits, rng = self._limits(lattice, X), make_generator(self.random_state)
        if self.gap_share and limits.outside:
            raise ValueError(outline_refused(limits.outside))
        windows = choose_windows(lattice, limits, rng)
        for window in () if self.fill_all else windows:
            check_not_classes(window.values)
        keep_freed_memory()
        search = FillSearch(lattice, windows, limits.bounds, rng, self._say)
        chosen, self._filler = search.run(named, bool(self.gap_share))
        self.name_, self.model_, self.params_ = chosen.name, chosen.model, chosen.params
        self.hold_out_, self._ndim = search.trial.scores, lattice.ndim
        self.power_ = 0.5 if chosen.root else 1.0
        self.time_axis_ = lattice.first if lattice.ndim > 2 else None
        remember_width(self, _outline(X))
        return self

    def _say(self, text: str) -> None:
        if self.verbose:
            print(f"{type(self).__name__}: {text}", file=sys.stderr)

    def _limits(self, lattice: Lattice, X: Any) -> Limits:
        mask, reach = aligned_mask(self.mask, X), (self.max_distance, self.max_gap)
        return Limits.of(lattice, mask, *reach, self.bounds, self.fill_all, self.check_angles)

    def _as_fitted_axes(self, X: Any) -> Any:
        """``X`` with its named axes in the order in which the model has them."""
        return in_order(X, getattr(self, "_axis_names", []))

    def _like(self, X: Any, values: Any) -> Any:
        """Results on the fitted axes, with the axes and the container of ``X``."""
        order = axis_order(X, getattr(self, "_axis_names", []))
        return like(X, values if order is None else values.transpose(np.argsort(order).tolist()))

    def _tiling(self, X: Any) -> Tiling:
        """The tiles of ``X``, for a caller that writes each as it is filled."""
        check_is_fitted(self)
        X = self._as_fitted_axes(X)
        lattice = as_lattice(X, self.time_axis, self.time_axis_)
        if lattice.ndim != self._ndim:
            raise ValueError(
                f"X has {lattice.ndim} axes longer than one, but the fit was to {self._ndim}. "
                "Reshape your data, or fit again."
            )
        return Tiling(
            lattice, self._filler, self._limits(lattice, X), self.n_jobs, bool(self.verbose)
        )

    @public
    def transform(self, X: Any) -> Any:
        """Fill the gaps of ``X`` with their expected values.

        Parameters
        ----------
        X : array-like
            A lattice with the fitted number of axes and of columns. NaN marks a missing cell.

        Returns
        -------
        array-like
            The filled data, in the shape and container of ``X``. Gaps that are left stay NaN.
        """
        check_is_fitted(self)
        # The second axis of a labelled cube is no more its columns than any other is.
        if not (axis_names(X) and np.ndim(X) > 2):
            as_field_like(self, _outline(self._as_fitted_axes(X)))
        return self.impute(X)

    @public
    def impute(self, X: Any, return_std: bool = False) -> Any:
        """Fill the gaps of ``X``, and optionally return standard errors.

        Parameters
        ----------
        X : array-like
            A lattice of any shape with the fitted number of axes. NaN marks a missing cell.
        return_std : bool, default=False
            Whether to return standard errors too.

        Returns
        -------
        filled : array-like
            The data with the expected value in each gap, in the shape and container of ``X``.
        std : array-like
            Only with ``return_std``. The standard errors, which are zero at the observed cells.
        """
        tiling = self._tiling(X)
        if is_chunked(X):
            filled, std = (self._like(X, part) for part in tiling.lazily())
        else:
            found = tiling.gather()
            filled, std = self._like(X, found.values), self._like(X, found.std)
            if unasked := {why: n for why in (NEVER_SEEN, NO_TREND) if (n := found.counts[why])}:
                warn_unreliable(describe_left(unasked))
        return (filled, std) if return_std else filled

    @public
    def fill(self, X: Any) -> FillResult:
        """Fill the gaps of ``X`` in memory, with intervals and an account of what was left.

        Parameters
        ----------
        X : array-like
            A lattice of any shape with the fitted number of axes. NaN marks a missing cell.

        Returns
        -------
        FillResult
            The arrays ``filled``, ``mean``, ``median``, ``std``, ``lower`` and ``upper``, in the
            shape and container of ``X``. ``filled`` is the mean. ``n_filled`` counts the
            predictions, and ``left`` the other gaps by reason.
        """
        tiling = self._tiling(X)
        about = self.name_, copy.deepcopy(self.hold_out_), self.power_
        return tiling.gather().result(tiling.limits.bounds, partial(self._like, X), *about)

    @public
    def summary(self) -> Summary:
        """Return the chosen model, and each candidate's scores on the hidden cells.

        Returns
        -------
        Summary
            The tables. ``str`` gives text, and ``to_html()`` or a notebook gives HTML.
        """
        check_is_fitted(self)
        blocks: list[Block] = [f"Gaps are filled by {self.name_}."]
        if self.hold_out_:
            ranked = sorted(self.hold_out_.items(), key=lambda item: item[1]["crps"])
            rows = [(name, s["rmse"], s["crps"], f"{s['coverage']:.1%}") for name, s in ranked]
            blocks.append(Table(rows, ("on hidden cells", "RMSE", "CRPS", "coverage")))
        return render(*blocks, *([Table(list(self.params_.items()))] if self.params_ else []))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _outline(X: Any) -> Field:
    """A field with the shape and the labels of ``X``, which is not loaded if it is large."""
    if not (isinstance(X, Lattice) or is_chunked(X)):
        return as_field(X)
    source = X.source if isinstance(X, Lattice) else X
    return Field(np.broadcast_to(0.0, squeeze_shape(source.shape)), None, source.shape, source)
