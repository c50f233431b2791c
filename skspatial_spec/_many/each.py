"""The transformer whose samples are whole fields."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from .._calls import public
from .._checks import warn
from .._field.field import as_field, to_floats
from .._field.labels import library_of
from .._notes import collecting
from .._pipelines import flat_steps
from .._resampling.engine import check_n_jobs
from .._stored import Stored
from .._typing import Array, Shape, parameters
from .features import feature_names
from .rows import Rows, in_words

#: The parameters are tried on noise of at most this number of cells along each axis.
_TRIAL_SIDE = {1: 400, 2: 24}


@parameters
class EachField(TransformerMixin, Stored):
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
        For an xarray DataArray, the dimensions of one field, with any time last. By default they
        are all but the first.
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

    def _samples(self, X: Any, reset: bool) -> Array | list[Array]:
        if self.dims is not None:
            raise ValueError("dims is for xarray. Other samples lie along the first axis of X.")
        if isinstance(X, list | tuple) and len({np.shape(x) for x in X}) > 1:
            return [to_floats(x) for x in X]
        awkward = np.ma.isMaskedArray(X) or library_of(X)
        if isinstance(X, list | tuple) and any(map(np.ma.isMaskedArray, X)):
            X = np.array([to_floats(x) for x in X])
        samples = check_array(
            to_floats(X) if awkward else X, dtype=float, ensure_all_finite=False, allow_nd=True
        )
        validate_data(self, X if library_of(X) else samples, reset=reset, skip_check_array=True)
        return np.asarray(samples)

    def _names_for(self, shape: Shape) -> list[str]:
        """The features, after a trial on noise that brings out any fault of the parameters."""
        rng, last = np.random.default_rng(0), flat_steps(self.estimator)[-1]
        sides = [n for n in shape if n > 1] or [2]
        names = feature_names(last, as_field(rng.random(sides)))
        trial = clone(self.estimator)
        trial.set_params(**{key: 1 for key in trial.get_params() if key.endswith("n_bootstrap")})
        if max(sides) <= _TRIAL_SIDE.get(len(sides), 8):
            try:
                with collecting():
                    trial.fit(1 + rng.random(sides if len(shape) != len(sides) else shape))
            except ValueError as error:
                if not str(error).startswith("Too few cells"):
                    raise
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
            shape = tuple(X.sizes[dim] for dim in self._dims_of(X))
        else:
            shape = max((x.shape for x in self._samples(X, True)[:1000]), key=np.prod)
        self.feature_names_out_ = np.array(self._names_for(shape), object)
        return self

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
            variable for each feature. If it is chunked by Dask the result is lazy, and then no
            warning counts the failures.
        """
        check_is_fitted(self)
        rows = Rows(self.estimator, self.feature_names_out_.tolist())
        if library_of(X) != "xarray":
            return self._table(rows, self._samples(X, False))
        import xarray

        dims, lazy = self._dims_of(X), X.chunks is not None
        X = X.chunk(dict.fromkeys(dims, -1)) if lazy else X
        table = xarray.apply_ufunc(
            _by_block,
            X,
            kwargs={"rows": rows, "ndim": len(dims), "each": None if lazy else self},
            input_core_dims=[dims],
            output_core_dims=[["feature"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"feature": len(rows.names)}},
            keep_attrs=False,
        )
        return table.assign_coords(feature=rows.names).to_dataset("feature")

    def _table(self, rows: Rows, samples: Array | list[Array]) -> Array:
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


@public
def _by_block(block: Array, rows: Rows, ndim: int, each: EachField | None) -> Array:
    samples = np.asarray(block, float).reshape(-1, *block.shape[-ndim:])
    if not len(samples):
        return np.empty((*block.shape[:-ndim], len(rows.names)))
    table = rows.of_all(samples)[0] if each is None else each._table(rows, samples)
    return table.reshape(*block.shape[:-ndim], -1)
