"""Universal kriging as a scikit-learn regressor."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin, clone
from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from .._calls import public
from .._checks import check_choice, warn_unreliable
from .._estimators.likelihood import LikelihoodEstimator
from .._field.field import as_field
from .._field.kinds import full_turn, refuse_angles
from .._spec_tests.model_test import ModelTest
from .._spec_tests.portmanteau import PortmanteauTest
from .._stored import Stored
from .._summary import Summary, some
from .._typing import Array, Shape, parameters
from ..models import Exponential, SpectralModel
from ..preprocessing import OLSDetrender
from .placing import (
    as_table,
    averaged,
    enclosing,
    fit_rulers,
    in_fitted_order,
    read_columns,
    spelt_as,
    spread,
)

Exog = dict[str, Array]


@parameters
class LatticeRegressor(RegressorMixin, Stored):
    """A linear regression with dependent errors, on a table whose rows lie on a grid.

    It is a Gaussian process whose mean is linear in the other columns, fitted by
    :class:`LikelihoodEstimator`. Text and categories are factors. A prediction is that of a new
    observation, so at a fitted cell it leaves out that cell's nugget, as scikit-learn's
    ``GaussianProcessRegressor`` does with a ``WhiteKernel``.

    Parameters
    ----------
    model : SpectralModel or kernel, optional
        By default ``Exponential(nugget=True)``. Its ranges are in cells.
    coords : column or list of columns, default=(0, 1)
        By name or position. They hold numbers or dates, as for :class:`TableToLattice`.
    degree : int, default=0
        The degree of a polynomial in the coordinates, which joins the covariates.
    method : {"reml", "ml"}, default="reml"
        The restricted or the full likelihood.
    terms, random : list of str, optional
        The fixed and the random terms, over the names of the columns, such as ``"gen"`` or
        ``"rep/block"``. By default each column that no random term names is a fixed main effect.
    variance : {"even", "local"}, default="even"
        With ``"local"``, the standard errors are larger where the residuals nearby are.
    spacing : float or dict, optional
        The grid's step, for all coordinates or by column, where the fitted rows do not show it.
    off_grid : {"raise", "nearest"}, default="raise"
        With ``"nearest"``, each row moves to the nearest node, and fitted rows that share one are
        averaged. Points without a grid or a ``spacing`` get one of about 25 cells for each.
    unseen : {"average", "raise"}, default="average"
        A level of a fixed factor that no fitted row had is taken as the average of the others,
        with a warning, and their variance is added to its error's.
    check_angles : bool, default=True
        Whether to refuse values that look like angles, such as directions of the wind.

    Attributes
    ----------
    estimator_ : LikelihoodEstimator
        Fitted to the lattice. It has the coefficients, the trend and the adjusted means.
    shape_ : tuple of int
        The shape of the lattice.

    References
    ----------
    Cressie, N. (1993). Statistics for Spatial Data. Wiley. Chapter 3.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> field = load_wheat().data
    >>> X, y = np.argwhere(np.isfinite(field)), field.ravel()
    >>> regressor = LatticeRegressor(Exponential(nugget=True), coords=[0, 1]).fit(X[25:], y[25:])
    >>> mean, std = regressor.predict(X[:25], return_std=True)
    >>> float(np.mean(np.abs(y[:25] - mean) < 2 * std)) > 0.9
    True
    """

    model: SpectralModel | None = None
    coords: Any = (0, 1)
    _: KW_ONLY
    degree: int = 0
    method: str = "reml"
    terms: Sequence[str] | None = None
    random: Sequence[str] | None = None
    variance: str = "even"
    spacing: Any = None
    off_grid: str = "raise"
    unseen: str = "average"
    check_angles: bool = True

    @public
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model and the regression.

        Parameters
        ----------
        X : table or array-like of shape (n_samples, n_features)
            The coordinates, covariates and factors of each row.
        y : array-like of shape (n_samples,)
            The response.

        Returns
        -------
        LatticeRegressor
            This regressor, fitted.
        """
        table = as_table(X)
        validate_data(self, table, y, skip_check_array=True)
        y = check_array(column_or_1d(y, warn=True), dtype=float, ensure_2d=False, input_name="y")
        columns = read_columns(table, self.coords)
        check_consistent_length(y, *columns.coords.values())
        check_choice("unseen", self.unseen, ("average", "raise"))
        snap = check_choice("off_grid", self.off_grid, ("raise", "nearest")) == "nearest"
        self._rulers = fit_rulers(columns.coords, self.spacing, snap)
        self._points, merged = averaged(self._locate(columns.coords), {"": y} | columns.exog)
        self._y, self._exog = merged.pop(""), merged
        self.shape_ = enclosing(self._points, self._rulers)[1]
        field, exog = self._lattice(self._points, self.shape_)
        refuse_angles(full_turn(field) if self.check_angles else None)
        self.estimator_ = self._estimator().fit(field, exog=exog)
        return self

    @property
    def kernel_(self) -> Any:
        """The fitted kernel, if the model is a scikit-learn kernel. Its lengths are in cells."""
        return self.estimator_.kernel_

    def _estimator(self) -> LikelihoodEstimator:
        model = Exponential(nugget=True) if self.model is None else self.model
        return LikelihoodEstimator(
            clone(model, safe=False),
            self.method,
            OLSDetrender(self.degree),
            terms=self.terms,
            random=self.random,
            variance=self.variance,
        )

    def _locate(self, coords: dict[Any, Any]) -> Array:
        pairs = zip(self._rulers, coords.values(), strict=True)
        return np.column_stack([ruler.locate(column) for ruler, column in pairs])

    def _lattice(self, points: Array, shape: Shape) -> tuple[Array, Exog | None]:
        """The fitted rows, at these nodes of a lattice of this shape."""
        exog = {name: spread(values, points, shape) for name, values in self._exog.items()}
        return spread(self._y, points, shape), exog or None

    @public
    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict each row, within or beyond the fitted part of the grid.

        The standard errors include the nugget and the error of the regression. Where rows give one
        cell different covariates, or differ from the fitted row there, they are approximate.

        Parameters
        ----------
        X : table or array-like of shape (n_samples, n_features)
            The coordinates, covariates and factors of each row. Named columns may be in any order.
        return_std : bool, default=False
            Whether to return standard errors too.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The expected value of a new observation at each row.
        std : ndarray of shape (n_samples,)
            Only with ``return_std``. The standard errors.
        """
        check_is_fitted(self)
        table = as_table(X)
        if (ordered := in_fitted_order(table, getattr(self, "feature_names_in_", ()))) is None:
            validate_data(self, table, reset=False, skip_check_array=True)
        columns = read_columns(ordered or table, self.coords)
        points = self._locate(columns.coords)
        for ruler, nodes, length in zip(self._rulers, points.T, self.shape_, strict=True):
            if length == 1 and nodes.any():
                raise ValueError(
                    f"The fitted rows have one value of {ruler.key!r}, and say nothing of others."
                )
        exog, shift, doubt = self._with_known_levels(columns.exog, len(points))
        mean, variance, used = self._at_cells(points, exog, return_std)
        other = np.any([exog[name] != used[name] for name in exog], axis=0)
        if other.any():
            # The field is the same, so only the regression's share of the prediction changes.
            (new, new_variance), (old, old_variance) = (
                self._beyond({name: x[other] for name, x in which.items()}, return_std)
                for which in (exog, used)
            )
            mean[other] += new - old
            variance[other] += np.maximum(new_variance - old_variance, 0)
        return (mean + shift, np.sqrt(variance + doubt)) if return_std else mean + shift

    def _with_known_levels(self, exog: Exog, count: int) -> tuple[Exog, Array, Array]:
        """A known level in place of each unseen one, and what to add to the mean and variance."""
        exog, shift, doubt = dict(exog), np.zeros(count), np.zeros(count)
        # A random term predicts a new level by itself.
        fixed = self.estimator_._fitted_model().regression.design.factors if exog else {}
        for name, fitted in self._exog.items():
            values = exog[name]
            if (values.dtype == object) != (fitted.dtype == object):
                was = "text or categories" if fitted.dtype == object else "numbers"
                raise ValueError(f"The column {name!r} held {was} in fitting, so it must now too.")
            if fitted.dtype == object:
                values = exog[name] = spelt_as(values, fitted)
            if name not in fixed or np.all(known := np.isin(values, fitted)):
                continue
            cause = (
                f"No fitted row has these levels of {name!r}: {some(sorted(set(values[~known])))}."
            )
            if self.unseen == "raise":
                raise ValueError(f"{cause} Drop those rows, or give unseen='average'.")
            warn_unreliable(f"{cause} They are predicted as the average level.")
            levels = self.estimator_.adjusted_means(name, method="wald")
            exog[name] = np.where(known, values, str(levels.levels[0]))
            shift += ~known * (levels.means.mean() - levels.means[0])
            doubt += ~known * levels.means.var(ddof=min(len(levels.means) - 1, 1))
        return exog, shift, doubt

    def _at_cells(self, points: Array, exog: Exog, errors: bool) -> tuple[Array, Array, Exog]:
        """The mean and variance at each row's cell, and the covariates that they are for.

        Those are the fitted row's if there is one, and else those of the cell's last new row.
        """
        corner, shape = enclosing(np.vstack([self._points, points]), self._rulers)
        field, fitted = self._lattice(self._points - corner, shape)
        cells = tuple((points - corner).T)
        wanted = np.zeros(shape, bool)
        wanted[cells] = True
        both = {
            name: np.where(np.isnan(field), spread(exog[name], points - corner, shape), values)
            for name, values in (fitted or {}).items()
        }
        estimator, smooth = self.estimator_, not np.isnan(field[cells]).all()
        found = estimator.impute(
            field, errors, exog=both or None, where=wanted, nugget=not smooth, check_angles=False
        )
        mean, std = found if errors else (found, np.zeros(shape))
        nugget = estimator.sigma2_ * estimator._family_for(as_field(field)).nugget(estimator.coef_)
        used = {name: values[cells] for name, values in both.items()}
        return mean[cells], std[cells] ** 2 + smooth * nugget, used

    def _beyond(self, exog: Exog, errors: bool) -> tuple[Array, Array]:
        """The mean and variance of rows with these covariates, in empty cells beside the grid."""
        count, axis = len(next(iter(exog.values()))), int(np.argmax(self.shape_))
        sides = list(self.shape_)
        sides[axis] = math.ceil(count * sides[axis] / math.prod(sides))
        points = np.argwhere(np.ones(sides, bool))[:count]
        points[:, axis] += self.shape_[axis]
        return self._at_cells(points, exog, errors)[:2]

    @public
    def test(self, test: ModelTest | None = None) -> ModelTest:
        """Test whether the fitted model describes the dependence of the errors.

        Parameters
        ----------
        test : test of a model, optional
            An unfitted test. By default ``PortmanteauTest(random_state=0)``.

        Returns
        -------
        BaseSpecTest
            A copy of ``test``, which was given this model and regression, and fitted.
        """
        check_is_fitted(self)
        test = PortmanteauTest(random_state=0) if test is None else clone(test)
        field, exog = self._lattice(self._points, self.shape_)
        return test.set_params(model=self._estimator()).fit(field, exog=exog)  # type: ignore[no-any-return]

    @public
    def summary(self) -> Summary:
        """Return the coefficients of the model and of the regression.

        Returns
        -------
        Summary
            The tables. ``str`` gives text, and ``to_html()`` or a notebook gives HTML.
        """
        check_is_fitted(self)
        return self.estimator_.summary()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = True
        return tags
