"""What a fit by the likelihood says of cells: predictions, draws, residuals and adjusted means."""

import copy
import math
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_integer, make_generator
from .._families.family import Family
from .._field.continuing import check_future_dates, continued, warn_if_backwards
from .._field.covariates import extended, read_exog
from .._field.field import Field, as_field, as_field_for, as_field_like, to_floats
from .._field.labels import axis_labels, library_of, like
from .._fitted.likelihood import LikelihoodModel
from .._linalg import gram
from .._precision.choice import choose_solver
from .._precision.fit import Settings, mask_of
from .._precision.regression import Regression
from .._summary import some
from .._trend.design import Design
from .._trend.removed import design_with_removed
from .._trend.terms import TrendTerms
from .._typing import Array, Seed, Shape
from .common import BaseModelEstimator, normal_intervals


class PredictionMixin(BaseModelEstimator):
    method: str
    detrender: TrendTerms | None
    solver: str
    verbose: int
    trend_: Any
    #: An approximate solver's level of accuracy, and that at which its likelihood is reported.
    _level = _judged_level = 0

    def _settings(self) -> Settings:
        restricted = check_choice("method", self.method, ("reml", "ml")) == "reml"
        say = partial(print, f"{type(self).__name__}:", file=sys.stderr) if self.verbose else None
        return Settings(restricted, self.solver, self.max_iter, say)

    def _design(self, field: Field, exog: object) -> Design:
        if not isinstance(self.detrender, TrendTerms | None):
            raise ValueError(
                "detrender must be an OLSDetrender, which names the trend's terms; got "
                f"{self.detrender!r}."
            )
        return design_with_removed(self.detrender or TrendTerms(0), field, exog)

    def _keep(self, model: LikelihoodModel, exog: object) -> None:
        """Forecasts, adjusted means and profile intervals need the data again."""
        field = model.field
        self._X, self._exog = field.restore(field.values.copy(), field.source), copy.deepcopy(exog)
        self._level, self._judged_level = model.solver.level, model.judged
        self._latest: LikelihoodModel | None = None

    def __getstate__(self) -> dict[str, Any]:
        # The factor is large, and is made again when it is needed.
        state = super().__getstate__()
        return {**state, "_latest": None} if "_latest" in state else state

    def model_at(
        self, family: Family, theta: Array, sigma2: float, field: Field, exog: object
    ) -> LikelihoodModel:
        """Any coefficients, with this estimator's trend, method and solver."""
        settings = self._settings()
        solver = choose_solver(settings.solver, family, mask_of(field), self._level)
        regression = Regression(field, self._design(field, exog), solver, settings.restricted)
        return LikelihoodModel(solver, regression, theta, sigma2, self._judged_level)

    def fitted_model(self, field: Field | None = None, exog: object = None) -> LikelihoodModel:
        """The estimate applied to a field, by default the fitted one, with a trend of its own."""
        fitted = as_field(self._X)
        field = fitted if field is None else field
        if exog is None and np.array_equal(field.values, fitted.values, equal_nan=True):
            if self._latest is not None:
                return self._latest
            exog = self._exog
        elif exog is None and self._exog is not None:
            raise ValueError(
                "The trend has covariates, so a new field needs its own: pass exog=. The scorers "
                "cannot, so in a search use them with cv=WholeField()."
            )
        return self.model_at(self.family_for(field), self.coef_, self.sigma2_, field, exog)

    def transform(self, X: Any, exog: Any = None) -> Any:
        """Return the whitened residuals of ``X``, in its shape. Missing cells stay missing.

        Each is a cell's error when predicted from earlier ones, scaled to the variance ``sigma2``.
        Those that differences use up are zero.
        """
        check_is_fitted(self)
        field = as_field_like(self, X)
        return field.restore(self.fitted_model(field, read_exog(exog, X)).innovations(), X)

    def loo_residuals(self, X: Any, exog: Any = None) -> Any:
        """Return each cell's error when predicted from all the others, over its standard error.

        The trend is estimated without the cell too. A cell that has a term to itself gets zero.
        """
        check_is_fitted(self)
        field = as_field_for(self, X)
        errors = self.fitted_model(field, read_exog(exog, X)).leave_one_out()
        return field.restore(field.with_gaps(errors), X)

    def forecast(
        self, steps: int, exog: Any = None, *, alpha: float = 0.05, random_state: Seed = 0
    ) -> Bunch:
        """Carry the fitted data, their trend and their seasons on along the last axis.

        ``exog`` holds the covariates of the future cells alone, in the form that ``fit`` took.

        Returns
        -------
        Bunch
            ``mean`` and ``std``, and the interval ``lower`` to ``upper`` at level ``1 - alpha``.
            They have the container of the fitted data, with its dates carried on.
        """
        check_is_fitted(self)
        past, steps = as_field(self._X), check_integer("steps", steps, 1, 10**6)
        shape = (*past.shape[:-1], steps)
        whole = np.concatenate([past.values, np.full(shape, np.nan)], axis=-1)
        future = np.arange(whole.shape[-1]) >= past.shape[-1]
        warn_if_backwards(axis_labels(self._X))
        frame = continued(self._X, np.zeros(shape), steps)
        exog = read_exog(exog, frame) if library_of(frame) == "xarray" else exog
        for column in exog.values() if isinstance(exog, Mapping) else [exog]:
            check_future_dates(column, self._X, frame)
        joined = extended(self._exog, past, exog, shape)
        both = self.impute(
            whole,
            True,
            exog=joined,
            where=np.broadcast_to(future, whole.shape),
            random_state=random_state,
        )
        mean, std = (values[..., future] for values in both)
        lower, upper = np.moveaxis(normal_intervals(mean, std, alpha), -1, 0)
        parts = {"mean": mean, "std": std, "lower": lower, "upper": upper}
        return Bunch(**{k: like(frame, x.reshape(np.shape(frame))) for k, x in parts.items()})

    def sample(
        self,
        shape: Shape | int | None = None,
        *,
        given: Any = None,
        exog: Any = None,
        n_samples: int | None = None,
        random_state: Seed = None,
    ) -> Any:
        """Draw a Gaussian field with the fitted trend or, in another shape, with its mean.

        With ``given``, a field with gaps, the draw keeps its observed cells and fills the rest
        from their conditional law. With ``n_samples``, fields are stacked on a new first axis.
        """
        check_is_fitted(self)
        if given is None:
            fields = self._simulate(shape, n_samples, random_state)
            same = fields.shape[n_samples is not None :] == self.shape_
            return fields + (to_floats(self.trend_) if same else self.mean_)
        if shape is not None:
            raise ValueError(
                "Give shape or given, not both: a conditional draw has the shape of given."
            )
        field = as_field_for(self, given)
        count = 1 if n_samples is None else check_integer("n_samples", n_samples, 1)
        fields = np.tile(field.values.reshape(-1), (count, 1))
        if field.observed is not None:
            model = self.fitted_model(field, read_exog(exog, given))
            fields[:, ~field.observed.ravel()] = model.draw_gaps(
                make_generator(random_state), count
            )
        if n_samples is None:
            return field.restore(fields, given)
        return fields.reshape(count, *field.full_shape)

    def adjusted_means(self, name: str) -> Bunch:
        """Return the means of one factor's levels, adjusted for the trend and the dependence.

        A level's mean is that of all the observed cells, had they all been given that level.

        Returns
        -------
        Bunch
            ``levels``, ``means``, ``stderr``, ``sed`` (the matrix of standard errors of
            differences) and ``average_sed`` (the root of their mean square).
        """
        check_is_fitted(self)
        posterior = self.fitted_model().posterior
        regression, design = posterior.regression, posterior.regression.design
        if name not in design.factors:
            raise ValueError(
                f"There is no factor {name!r}; the fit has {list(design.factors)}. A factor is an "
                "entry of the dict exog that holds text or categories."
            )
        factor = design.factors[name]
        count, own = len(factor.levels), len(design.terms) + np.array(factor.rows, int)
        changes = np.zeros((count, len(design.names)))
        changes[:, own] = np.eye(count)[:, 1:] - design.means[factor.rows]
        if not regression.estimable(changes).all() or not np.isin(own, regression.kept).all():
            raise ValueError(
                f"The levels of {name!r} cannot be told from other terms of the trend: "
                f"{some(design.aliased or ['the differences'])} had to be left out. Drop the "
                "covariate or factor that repeats them."
            )
        weights = np.pad(changes[:, regression.kept], ((0, 0), (len(regression.null), 0)))
        weights += regression.terms()[:, regression.seen].mean(axis=1)
        covariance = self.sigma2_ * gram(weights @ posterior.root)
        variances = np.diag(covariance)
        squares = np.maximum(variances + variances[:, None] - 2 * covariance, 0) * (
            1 - np.eye(count)
        )
        return Bunch(
            levels=np.array(factor.levels),
            means=regression.mean + weights @ posterior.coef,
            stderr=np.sqrt(variances),
            sed=np.sqrt(squares),
            average_sed=math.sqrt(squares.sum() / max(count * (count - 1), 1)),
        )
