"""What a fit by the likelihood says of cells: predictions, draws and residuals."""

import copy
import math
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import check_choice, check_integer, check_level, make_generator
from .._families.family import Family
from .._field.continuing import check_future_dates, continued, warn_if_backwards
from .._field.covariates import extended, read_exog, with_terms
from .._field.field import Field, as_field, as_field_for, as_field_like, to_floats
from .._field.kinds import full_turn, refuse_angles
from .._field.labels import library_of, like
from .._fitted.likelihood import LikelihoodModel
from .._lattice.boxcox import BoxCox
from .._precision.fit import Settings, set_up
from .._precision.mixed import draw_effects
from .._trend.design import Design
from .._trend.removed import design_with_removed
from .._trend.terms import TrendTerms
from .._typing import Array, Seed, Shape
from ..results import ForecastResult
from .common import BaseModelEstimator

#: Where the errors of a forecast are simulated, they come from so many draws.
_DRAWS = 200


class PredictionMixin(BaseModelEstimator):
    method: str
    detrender: TrendTerms | None
    solver: str
    time_axis: int | str
    variance: str
    terms: Sequence[str] | None
    random: Sequence[str] | None
    #: The variance of each random term, over ``sigma2``.
    _ratios: tuple[float, ...] = ()
    verbose: int
    trend_: Any
    #: An approximate solver's level of accuracy, and that at which its likelihood is reported.
    _level = _judged_level = 0
    _scale = BoxCox()
    #: The trend's terms as the fitted data's labels placed them, for data that have none.
    _placed: TrendTerms | None = None

    def _settings(self) -> Settings:
        restricted = check_choice("method", self.method, ("reml", "ml")) == "reml"
        say = partial(print, f"{type(self).__name__}:", file=sys.stderr) if self.verbose else None
        return Settings(restricted, self.solver, self.max_iter, say)

    def _terms(self) -> TrendTerms:
        if not isinstance(self.detrender, TrendTerms | None):
            raise ValueError(
                "detrender must be an OLSDetrender, which names the trend's terms; got "
                f"{self.detrender!r}."
            )
        return (self.detrender or TrendTerms(0))._along(self.time_axis)

    def _design(self, field: Field, exog: object) -> Design:
        terms = self._terms() if field.is_labelled else self._placed or self._terms()
        return design_with_removed(terms, field, with_terms(exog, self.terms, self.random, field))

    def _keep(self, model: LikelihoodModel, exog: object) -> None:
        """Forecasts, adjusted means and profile intervals need the data again."""
        field = model.given
        self._X, self._exog = field.restore(field.values.copy(), field.source), copy.deepcopy(exog)
        self._level, self._judged_level = model.solver.level, model.judged
        self._ratios = tuple(ratio for _, ratio in model.solver.random)
        self._latest: LikelihoodModel | None = None

    def __getstate__(self) -> dict[str, Any]:
        # The factor is large, and is made again when it is needed.
        state = super().__getstate__()
        return {**state, "_latest": None} if "_latest" in state else state

    def _model_at(
        self, family: Family, theta: Array, sigma2: float, field: Field, exog: object
    ) -> LikelihoodModel:
        """Any coefficients, with this estimator's trend, method and solver."""
        scaled, settings = self._scale.of(field), self._settings()
        design = self._design(scaled, exog)
        solver, regression = set_up(family, scaled, design, settings, self._level, self._ratios)
        model = LikelihoodModel(solver, regression, theta, sigma2, self._judged_level)
        return model.of_transformed(field, self._scale)

    def _fitted_model(self, field: Field | None = None, exog: object = None) -> LikelihoodModel:
        """The estimate applied to a field, by default the fitted one, with a trend of its own."""
        fitted = as_field(self._X)
        field, model = fitted if field is None else field, None
        if exog is None and np.array_equal(field.values, fitted.values, equal_nan=True):
            exog, model = self._exog, self._latest
        elif exog is None and self._exog is not None:
            raise ValueError(
                "The trend has covariates, so a new field needs its own: pass exog=. The scorers "
                "cannot, so in a search use them with cv=WholeField()."
            )
        model = model or self._model_at(
            self._family_for(field), self.coef_, self.sigma2_, field, exog
        )
        model.local = self.variance == "local"
        return model

    def _time_axis_of(self, field: Field) -> int:
        return self._terms()._axis_in(field)

    @public
    def transform(self, X: Any, exog: Any = None) -> Any:
        """Return the whitened residuals of ``X``.

        Each is a cell's error when predicted from earlier ones, scaled to the variance ``sigma2``.
        Those that differences use up are zero.

        Parameters
        ----------
        X : array-like
            The lattice, with one array axis for each of its axes. NaN marks a missing cell.
        exog : array-like or dict, optional
            The covariates and factors of ``X``, in the form that ``fit`` took. For the fitted
            data they may be left out.

        Returns
        -------
        array-like
            The residuals, in the shape and container of ``X``. Missing cells stay missing.
        """
        check_is_fitted(self)
        field = as_field_like(self, X)
        return field.restore(self._fitted_model(field, read_exog(exog, X)).innovations(), X)

    @public
    def loo_residuals(self, X: Any, exog: Any = None) -> Any:
        """Return each cell's error when predicted from all the others, over its standard error.

        The trend is estimated without the cell too. A cell that has a term to itself gets zero.

        Parameters
        ----------
        X : array-like
            The lattice, with one array axis for each of its axes. NaN marks a missing cell.
        exog : array-like or dict, optional
            The covariates and factors of ``X``, in the form that ``fit`` took. For the fitted
            data they may be left out.

        Returns
        -------
        array-like
            The residuals, in the shape and container of ``X``. Missing cells stay missing.
        """
        check_is_fitted(self)
        field = as_field_for(self, X)
        errors = self._fitted_model(field, read_exog(exog, X)).leave_one_out()
        return field.restore(field.with_gaps(errors), X)

    @public
    def forecast(
        self,
        steps: int,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        random_state: Seed = 0,
        check_angles: bool = True,
    ) -> ForecastResult:
        """Forecast the fitted data along the time axis, with their trend and seasons.

        The intervals allow for the estimated trend, but take the model's coefficients as known.

        Parameters
        ----------
        steps : int
            The number of steps ahead.
        exog : array-like or dict, optional
            The covariates of the future cells alone, in the form that ``fit`` took.
        alpha : float, default=0.05
            The intervals are at level ``1 - alpha``.
        random_state : int, Generator or RandomState, default=0
            The seed of the draws from which the errors of a large lattice are estimated.
        check_angles : bool, default=True
            Whether to refuse values that look like angles, such as directions of the wind.

        Returns
        -------
        ForecastResult
            The ``mean``, ``median``, ``std``, ``lower`` and ``upper``, on the data's scale. They
            have the container of the fitted data, with its dates carried on.
        """
        check_is_fitted(self)
        past, steps = as_field(self._X), check_integer("steps", steps, 1, 10**6)
        refuse_angles(full_turn(past.values) if check_angles else None)
        axis = self._terms()._axis_in(past)
        shape = (*past.shape[:axis], steps, *past.shape[axis + 1 :])
        whole = as_field(np.concatenate([past.values, np.full(shape, np.nan)], axis))
        future = np.concatenate([np.zeros(past.shape, bool), np.ones(shape, bool)], axis)
        warn_if_backwards(*past.labels[axis])
        frame = continued(self._X, np.zeros(shape), steps, axis)
        exog = read_exog(exog, frame) if library_of(frame) == "xarray" else exog
        for column in exog.values() if isinstance(exog, Mapping) else [exog]:
            check_future_dates(column, self._X, frame, axis)
        joined = read_exog(extended(self._exog, past, exog, shape, axis), whole.values)
        model = self._fitted_model(whole, joined)
        mean, variance = model.predict(future, _DRAWS, make_generator(random_state))
        parts = self._scale.back(mean, variance, 1 - check_level(alpha))._asdict()
        return ForecastResult(
            **{key: like(frame, x.reshape(np.shape(frame))) for key, x in parts.items()}
        )

    @public
    def sample(
        self,
        shape: Shape | int | None = None,
        *,
        given: Any = None,
        exog: Any = None,
        n_samples: int | None = None,
        random_state: Seed = None,
        check_angles: bool = True,
    ) -> Any:
        """Draw Gaussian fields from the fitted model, or draw the gaps of a given field.

        In the fitted shape, a draw has the fitted trend and new random effects. In another shape it
        has the mean alone. Any transformation is undone.

        Parameters
        ----------
        shape : int or tuple of int, optional
            The shape of a draw. By default, that of the fitted data.
        given : array-like, optional
            A field with gaps. A draw keeps its observed cells, and fills the rest from their
            conditional law. It cannot be combined with ``shape``.
        exog : array-like or dict, optional
            The covariates of ``given``, in the form that ``fit`` took.
        n_samples : int, optional
            The number of draws, which are stacked on a new first axis. By default there is one
            draw, and no such axis.
        random_state : int, Generator or RandomState, optional
            The seed of the draws.
        check_angles : bool, default=True
            Whether to refuse a ``given`` field that looks like angles.

        Returns
        -------
        array-like
            The draws. A single conditional draw has the container of ``given``.
        """
        check_is_fitted(self)
        if given is None:
            rng = make_generator(random_state)
            fields = self._simulate(shape, n_samples, rng)
            if fields.shape[n_samples is not None :] != self.shape_:
                return self._scale.inverse(fields + self.mean_)
            if self._ratios:
                solver = self._fitted_model().solver
                effects = draw_effects(solver, np.ones_like(solver.observed), rng, n_samples or 1)
                fields += math.sqrt(self.sigma2_) * np.reshape(effects, fields.shape)
            return self._scale.inverse(fields + to_floats(self.trend_))
        if shape is not None:
            raise ValueError(
                "Give shape or given, not both: a conditional draw has the shape of given."
            )
        field = as_field_for(self, given)
        refuse_angles(full_turn(field.values) if check_angles else None)
        count = 1 if n_samples is None else check_integer("n_samples", n_samples, 1)
        fields = np.tile(field.values.reshape(-1), (count, 1))
        if field.observed is not None:
            model = self._fitted_model(field, read_exog(exog, given))
            draws = model.draw_gaps(make_generator(random_state), count)
            fields[:, ~field.observed.ravel()] = self._scale.inverse(draws)
        if n_samples is None:
            return field.restore(fields, given)
        return fields.reshape(count, *field.full_shape)
