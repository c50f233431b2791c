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
from .._field.continuing import check_future_dates, continued, warn_if_backwards
from .._field.covariates import extended, read_exog
from .._field.field import Field, as_field, as_field_for, as_field_like, squeeze_shape, to_floats
from .._field.labels import aligned, axis_labels, axis_names, library_of, like
from .._linalg import gram
from .._precision.fit import Settings, mask_of, posterior_at
from .._precision.posterior import Posterior
from .._precision.regression import Regression
from .._precision.solver import spread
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

    def _keep(self, field: Field, exog: object, X: object, posterior: Posterior) -> None:
        """Forecasts, adjusted means and profile intervals need the data again."""
        self._X = field.restore(field.values.copy(), X)
        self._exog, self._level = copy.deepcopy(exog), posterior.solver.level
        self._latest: Posterior | None = posterior

    def _label(self, X: object) -> None:
        """Take the labels of ``X``, after a fit to its bare values."""
        self._X, self.trend_ = (like(X, np.asarray(x)) for x in (self._X, self.trend_))
        self._axis_names = axis_names(X)

    def __getstate__(self) -> dict[str, Any]:
        # The factor is large, and is made again when it is needed.
        state = super().__getstate__()
        return {**state, "_latest": None} if "_latest" in state else state

    def _posterior(self, field: Field, exog: object, level: int | None = None) -> Posterior:
        """Any field under the fitted model, with a trend of its own."""
        level = self._level if level is None else level
        own = exog is None and np.array_equal(
            field.values, as_field(self._X).values, equal_nan=True
        )
        if own and self._latest is not None and level == self._level:
            return self._latest
        if exog is None and self._exog is not None and not own:
            raise ValueError(
                "The trend has covariates, so a new field needs its own: pass exog=. The scorers "
                "cannot, so in a search use them with cv=WholeField()."
            )
        family, design = self._family_for(field), self._design(field, self._exog if own else exog)
        return posterior_at(family, self.coef_, field, design, self._settings(), level)

    def _on_cells(self, X: Any, field: Field, values: Array) -> Any:
        return field.restore(field.with_gaps(spread(values[None], mask_of(field))[0]), X)

    def transform(self, X: Any, exog: Any = None) -> Any:
        """Return the whitened residuals of ``X``, in its shape. Missing cells stay missing.

        Each is a cell's error when predicted from earlier ones, scaled to the variance ``sigma2``.
        Those that differences use up are zero.
        """
        check_is_fitted(self)
        field = as_field_like(self, X)
        return self._on_cells(X, field, self._posterior(field, read_exog(exog, X)).innovations())

    def loo_residuals(self, X: Any, exog: Any = None) -> Any:
        """Return each cell's error when predicted from all the others, over its standard error.

        The trend is estimated without the cell too. A cell that has a term to itself gets zero.
        """
        check_is_fitted(self)
        field = as_field_for(self, X)
        errors = self._posterior(field, read_exog(exog, X)).leave_one_out()
        return self._on_cells(X, field, errors / math.sqrt(self.sigma2_))

    def impute(
        self,
        X: Any,
        return_std: bool = False,
        *,
        exog: Any = None,
        where: Any = None,
        nugget: bool = True,
        n_draws: int = 200,
        random_state: Seed = 0,
    ) -> Any:
        """Fill the missing cells of ``X`` with their best linear unbiased predictions.

        The errors allow for the estimated trend, but take the model's coefficients as known.

        Parameters
        ----------
        X : array-like
            Any shape with the fitted number of axes. Its trend is estimated from it.
        return_std : bool, default=False
            Also return each cell's root mean squared prediction error.
        exog : array or dict, optional
            Needed in the gaps too. For the fitted field it may be left out.
        where : array of bool, optional
            The cells to fill. Other gaps stay NaN.
        nugget : bool, default=True
            If False, predict the field without its white noise, which smooths the observed cells.
        n_draws, random_state
            On a large lattice with many gaps, the errors come from so many conditional draws, and
            have a relative error of at most ``1 / sqrt(2 * n_draws)``.
        """
        check_is_fitted(self)
        n_draws, field = check_integer("n_draws", n_draws, 1), as_field_for(self, X)
        posterior = self._posterior(field, read_exog(exog, X))
        seen = posterior.regression.seen
        wanted = _gaps_to_fill(posterior.regression, aligned(where, X, "where"))
        cells = np.flatnonzero(~seen)[wanted]
        filled, variance = field.values.flatten(), np.where(seen, 0.0, np.nan)
        if len(cells):
            filled[cells] = posterior.predict()[wanted]
            if return_std:
                variance[cells] = posterior.variance(wanted, n_draws, make_generator(random_state))
        if not nugget:
            noise, variance[seen] = posterior.noise()
            filled[seen] -= noise
            variance[cells] -= posterior.solver.family.nugget(self.coef_)
        std = np.sqrt(self.sigma2_ * np.maximum(variance, 0))
        return (
            (field.restore(filled, X), field.restore(std, X))
            if return_std
            else field.restore(filled, X)
        )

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
            posterior = self._posterior(field, read_exog(exog, given))
            _gaps_to_fill(posterior.regression, None)
            errors = posterior.errors(make_generator(random_state), count)
            fields[:, ~posterior.regression.seen] = (
                posterior.predict() + math.sqrt(self.sigma2_) * errors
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
        posterior = self._posterior(as_field(self._X), None)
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


def _gaps_to_fill(regression: Regression, where: object) -> Array:
    """Their positions among all the gaps, if the trend is known in each."""
    design, field, gaps = regression.design, regression.field, np.flatnonzero(~regression.seen)
    wanted = np.arange(len(gaps))
    if where is not None:
        mask = np.asarray(where, bool)
        if squeeze_shape(mask.shape) != field.shape:
            raise ValueError(
                f"where must have the shape of X, {field.full_shape}; got {mask.shape}."
            )
        wanted = np.flatnonzero(mask.reshape(-1)[gaps])
    cells = gaps[wanted]
    lacking, unknown = design.lacking[:, cells], ~regression.predictable(cells)
    if unknown.any():
        names = np.array(design.names[len(design.terms) :], object)[lacking.any(axis=1)]
        covariates = list(dict.fromkeys(name.partition("[")[0] for name in names))
        cause, remedy = (
            f"no observed cell tells the effect of {some(design.aliased)}",
            "Drop that term",
        )
        if covariates:
            cause = (
                f"the covariate {some(covariates)} is missing there, or has a level that was never "
                "observed"
            )
            remedy = "Supply exog at those cells"
        first = tuple(int(k) for k in np.unravel_index(cells[unknown][0], field.shape))
        raise ValueError(
            f"{unknown.sum()} cells cannot be predicted, the first at {first}: {cause}. {remedy}, "
            "or leave them out with impute(X, where=...)."
        )
    return wanted
