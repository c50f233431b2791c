"""The transformer whose samples are whole fields."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from .._calls import public
from .._checks import TooFewCells, warn
from .._field.field import as_field, to_floats
from .._field.labels import Labelled, axis_labels, check_labels, library_of
from .._field.output import SomeTablesMixin
from .._field.packing import decoded
from .._field.timing import dated_axis
from .._notes import collecting
from .._pipelines import flat_steps
from .._resampling.engine import check_n_jobs
from .._stored import Stored
from .._typing import Array, Shape, parameters
from .features import feature_names
from .rows import Rows, Sample, in_words, largest_shape

#: The parameters are tried on noise of at most this number of cells along each axis.
_TRIAL_SIDE = {1: 400, 2: 24}
Labels: TypeAlias = list[tuple[str, Array]]


@parameters
class EachField(SomeTablesMixin, Stored):
    """Fit an estimator or a test to each of many fields, and give a row of results for each.

    A row depends on its own sample alone, so the transformer learns nothing in ``fit``, and goes
    into a Pipeline with ordinary folds and scorers. A sample that cannot be fitted, such as an
    empty or constant one, gets NaN, and one warning counts such samples by cause. The other
    warnings of single fits are not given.

    Parameters
    ----------
    estimator : estimator, test or Pipeline
        What is fitted to each sample. A Pipeline must end in one of this package's estimators or
        tests.
    dims : str or list of str, optional
        For an xarray DataArray, the dimensions of one field. By default they are all but the first.
    n_jobs : int, optional
        The number of joblib's workers. The result does not depend on it.
    verbose : int, default=0
        Whether to show a progress bar on a terminal, which needs tqdm.

    Attributes
    ----------
    feature_names_out_ : ndarray of str
        From an estimator: each coefficient, with ``NAME_stderr``; ``sigma2``; and ``converged``.
        From a :class:`LikelihoodEstimator`, also each term of the trend, with ``NAME_stderr`` and
        Kenward and Roger's ``NAME_pvalue``. From a test: ``statistic``, ``pvalue`` and ``misfit``,
        and then the features of its estimator.

    Examples
    --------
    >>> from skspatial_spec import WhittleEstimator
    >>> from skspatial_spec.models import ARMA
    >>> X = ARMA(1, 0).simulate(200, [0.5], n_samples=30, random_state=0)
    >>> each = EachField(WhittleEstimator(ARMA(1, 0)))
    >>> each.fit_transform(X).shape, each.get_feature_names_out().tolist()
    ((30, 4), ['ar1', 'ar1_stderr', 'sigma2', 'converged'])
    """

    estimator: BaseEstimator
    dims: Hashable | Sequence[Hashable] | None = None
    n_jobs: int | None = None
    verbose: int = 0

    def _dims_of(self, X: Any) -> list[Hashable]:
        if not hasattr(X, "shape"):
            raise ValueError("X is a Dataset. Pass one of its variables, as in dataset['name'].")
        given = X.dims[1:] if self.dims is None else self.dims
        dims = list(given) if isinstance(given, list | tuple) else [given]
        if not dims or not set(dims) <= set(X.dims):
            raise ValueError(f"dims must name some of X's dimensions, {X.dims}; got {self.dims!r}.")
        return dims

    def _gives_table(self, X: Any, fitting: bool) -> bool:
        return library_of(X) != "xarray"

    def _labels_of(self, field: Any) -> Labels | None:
        """A field's labels if a fit needs them: to place a shift, or to tell which axis is time."""
        if not (library_of(field) or isinstance(field, Labelled)):
            return None
        check_labels(field)
        labels, given = axis_labels(field), self.estimator.get_params()
        shifts = (x for key, x in given.items() if key.endswith("shifts") and x is not None)
        named = any(np.asarray(x).dtype.kind not in "iu" for x in shifts)
        return labels if named or dated_axis(labels) not in (None, len(labels) - 1) else None

    def _labels_along(self, X: Any, dims: list[Hashable]) -> Labels | None:
        first = X.isel({dim: 0 for dim in X.dims if dim not in dims}) if X.size else None
        return None if first is None else self._labels_of(first.transpose(*dims))

    def _samples(self, X: Any, reset: bool) -> Array | list[Sample]:
        if self.dims is not None:
            raise ValueError("dims is for xarray. Other samples lie along the first axis of X.")
        if isinstance(X, list | tuple) and _are_fields(X):
            if reset:
                for name in ("n_features_in_", "feature_names_in_"):
                    self.__dict__.pop(name, None)
            fields = [_sample(to_floats(x), self._labels_of(x)) for x in X]
            if len({sum(n > 1 for n in x.shape) for x in fields if x.size > 1}) > 1:
                raise ValueError("The fields in X differ in their number of axes. Pass one kind.")
            return fields
        awkward = np.ma.isMaskedArray(X) or library_of(X)
        samples = check_array(
            to_floats(X) if awkward else X, dtype=float, ensure_all_finite=False, allow_nd=True
        )
        validate_data(self, X if library_of(X) else samples, reset=reset, skip_check_array=True)
        return _with_labels(samples, self._labels_of(X.iloc[0]) if library_of(X) else None)

    def _names_for(self, shape: Shape, labels: Labels | None) -> list[str]:
        """The features, after a trial on noise that brings out any fault of the parameters."""
        shape = shape if math.prod(shape) > 1 else (2,)
        noise = _sample(1 + np.random.default_rng(0).random(shape), labels)
        field, trial = as_field(noise), clone(self.estimator)
        names = feature_names(flat_steps(self.estimator)[-1], field)
        trial.set_params(**{key: 1 for key in trial.get_params() if key.endswith("n_bootstrap")})
        if max(shape) <= _TRIAL_SIDE.get(field.ndim, 8):
            with suppress(TooFewCells), collecting():
                trial.fit(noise)
        return names

    @public
    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and name the features.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...), list of arrays, or DataArray
            The fields, along the first axis or in a list of any shapes. NaN marks a missing cell.
        y : None
            Ignored. It is there for scikit-learn's interface.

        Returns
        -------
        self
            The fitted transformer.
        """
        check_n_jobs(self.n_jobs)
        if library_of(X) == "xarray":
            dims = self._dims_of(X)
            shape, labels = tuple(X.sizes[dim] for dim in dims), self._labels_along(X, dims)
        else:
            shape = largest_shape(samples := self._samples(X, True))
            labels = getattr(next(x for x in samples if x.shape == shape), "labels", None)
        self.feature_names_out_ = np.array(self._names_for(shape, labels), object)
        return self

    @public
    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Check the parameters, and fit the estimator to each field.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...), list of arrays, or DataArray
            The fields, along the first axis or in a list of any shapes. NaN marks a missing cell.
        y : None
            Ignored. It is there for scikit-learn's interface.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out), or Dataset
            A row for each field, as from :meth:`transform`.
        """
        return self.fit(X).transform(X)

    @public
    def transform(self, X: Any) -> Any:
        """Fit the estimator to each field.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...), list of arrays, or DataArray
            The fields, along the first axis or in a list of any shapes. NaN marks a missing cell.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out), or Dataset
            A row for each field. A DataArray gives a Dataset over its other dimensions, with a
            variable for each feature, under any ``set_output``. If it is chunked by Dask the result
            is lazy, and then no warning counts the failures.
        """
        check_is_fitted(self)
        rows = Rows(self.estimator, self.feature_names_out_.tolist())
        if library_of(X) != "xarray":
            return self._table(rows, self._samples(X, False))
        import xarray

        dims, lazy = self._dims_of(X), X.chunks is not None
        labels, X = self._labels_along(X, dims), X.copy(data=decoded(X).data)
        X = X.chunk(dict.fromkeys(dims, -1)) if lazy else X
        table = xarray.apply_ufunc(
            partial(_by_block, rows, len(dims), labels, None if lazy else self),
            X,
            input_core_dims=[dims],
            output_core_dims=[["feature"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"feature": len(rows.names)}},
            keep_attrs=False,
        )
        return table.assign_coords(feature=rows.names).to_dataset("feature")

    def _table(self, rows: Rows, samples: Array | list[Sample]) -> Array:
        table, causes = rows.of_all(samples, self.n_jobs, bool(self.verbose))
        if causes:
            warn(in_words(causes, len(table)))
        return table

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns that :meth:`transform` gives.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns of ``X``. They are checked, and do not change the result.

        Returns
        -------
        ndarray of str
            The names.
        """
        check_is_fitted(self)
        if input_features is not None:
            if not np.array_equal(
                getattr(self, "feature_names_in_", input_features), input_features
            ):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != getattr(self, "n_features_in_", len(input_features)):
                raise ValueError("input_features should have length equal to n_features_in_.")
        return self.feature_names_out_.copy()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags


def _are_fields(items: Sequence[Any]) -> bool:
    """Lists of numbers that have one length are the rows of a table, whose width is checked."""
    return any(getattr(x, "ndim", 0) for x in items) or len(set(map(np.shape, items))) > 1


def _sample(values: Array, labels: Labels | None) -> Sample:
    return values if labels is None else Labelled(values, labels)


def _with_labels(samples: Array, labels: Labels | None) -> Array | list[Sample]:
    return samples if labels is None else [Labelled(x, labels) for x in samples]


@public
def _by_block(
    rows: Rows, ndim: int, labels: Labels | None, each: EachField | None, block: Array
) -> Array:
    samples = _with_labels(np.asarray(block, float).reshape(-1, *block.shape[-ndim:]), labels)
    if not len(samples):
        return np.empty((*block.shape[:-ndim], len(rows.names)))
    table = rows.of_all(samples)[0] if each is None else each._table(rows, samples)
    return table.reshape(*block.shape[:-ndim], -1)
