"""What a fit by the likelihood says of its trend: estimates, errors and cautions."""

import math

import numpy as np

from .._checks import warn_unreliable
from .._field.covariates import named_columns
from .._field.searches import is_in_fold
from .._linalg import gram
from .._precision.posterior import Posterior
from .._precision.trend_checks import bias_of_ml, carried_errors
from .._summary import Block, some
from .._trend.design import warn_if_aliased
from .._trend.removed import removed_terms
from .._typing import Array
from .common import BaseModelEstimator, coefficient_table

#: The errors of the model are carried over to the trend once they add this share to a variance.
_FEEDBACK = 0.15


class TrendMixin(BaseModelEstimator):
    method: str

    def _root(self, posterior: Posterior) -> Array:
        """A root of the trend's covariance, with the model's errors if they feed back."""
        design, free = posterior.regression.design, posterior.solver.family.free
        root = posterior.root
        if not design.centres or len(design.shape) > 1 or self.at_edge_:
            return root
        carried = carried_errors(posterior, self.covariance_[np.ix_(free, free)])
        carried /= math.sqrt(self.sigma2_)
        matters = np.any((carried**2).sum(axis=1) > _FEEDBACK * (root**2).sum(axis=1))
        return np.hstack([root, carried]) if matters else root

    def _set_trend(self, posterior: Posterior) -> None:
        regression = posterior.regression
        design, field, kept = regression.design, regression.field, regression.kept
        coef, root = (
            x[len(regression.null) :].copy() for x in (posterior.coef, self._root(posterior))
        )
        shown = slice(regression.hidden, None)
        if 0 in kept[shown]:
            uncentre = design.uncentre()
            coef, root = uncentre @ coef, uncentre @ root
            coef[0] += regression.mean
        self.trend_terms_ = [design.names[k] for k in kept[shown]]
        self.trend_coef_ = coef[shown]
        self.trend_covariance_ = self.sigma2_ * gram(root[shown])
        self.trend_stderr_ = np.sqrt(np.diag(self.trend_covariance_))
        self.aliased_terms_ = [
            design.names[k] for k in np.setdiff1d(np.arange(len(design.names)), kept[shown])
        ]
        trend = posterior.trend()
        self.trend_, self.mean_ = (
            field.restore(trend, field.source),
            float(trend[regression.seen].mean()),
        )
        self._removed = removed_terms(design, field)
        warn_if_aliased(design)

    def _warn_of_trend(self, posterior: Posterior, exog: object) -> None:
        # A search wants only the criterion, and then fits its winner again.
        if self.method == "ml" and not is_in_fold() and (bias := bias_of_ml(posterior)) > 1:
            warn_unreliable(
                f"The trend has so many terms that ML is biased by {bias:.1f} standard errors, and "
                "its intervals and ratio tests do not hold. For estimates, use method='reml'."
            )
        covariates = named_columns(exog, posterior.regression.field) if self._removed else {}
        if twice := [name for name in covariates if self._was_removed(name)]:
            warn_unreliable(
                f"The effects of {some(twice)} have already been removed from X, as by an earlier "
                "OLSDetrender, so their estimates and adjusted means here are near zero. Give "
                "LikelihoodEstimator the data as observed, and the trend as detrender=."
            )

    def _was_removed(self, name: str) -> bool:
        own = {term for term in self.trend_terms_ if term == name or term.startswith(f"{name}[")}
        return bool(own) and own <= set(self._removed)

    def _trend_blocks(self) -> list[Block]:
        blocks: list[Block] = []
        rows = [
            k
            for k, name in enumerate(self.trend_terms_)
            if "[" not in name or len(self.trend_terms_) <= 20
        ]
        if rows:
            names = [self.trend_terms_[k] for k in rows]
            blocks += [
                "The trend, with each coordinate from -1 at the first cell to 1 at the last:"
                if "x0" in names
                else "The trend:",
                coefficient_table(names, self.trend_coef_[rows], self.trend_stderr_[rows]),
            ]
        if self._removed:
            blocks.append(
                f"An earlier step has removed {some(self._removed)} from the data, so their "
                "estimates here are only corrections to that step's."
            )
        if hidden := len(self.trend_terms_) - len(rows):
            blocks.append(
                f"It also has {hidden} effects of levels: see adjusted_means and trend_coef_."
            )
        if self.aliased_terms_:
            blocks.append(
                "Left out, since other terms or the differences explain them: "
                f"{some(self.aliased_terms_)}."
            )
        return blocks
