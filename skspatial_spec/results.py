"""What forecasts, fills and comparisons return.

Each class is a :class:`sklearn.utils.Bunch`: a dict whose keys are also its attributes.
"""

from dataclasses import dataclass
from typing import Any

from sklearn.utils import Bunch

from ._typing import Array

__all__ = [
    "AdjustedMeansResult",
    "AnovaResult",
    "CombinedForecastResult",
    "ContrastResult",
    "FillResult",
    "ForecastResult",
    "LikelihoodRatioResult",
    "RandomEffectsResult",
]

# No field may have a default: as a class attribute, it would hide the key of that name.


@dataclass(kw_only=True, eq=False, repr=False)
class ForecastResult(Bunch):
    """The result of :meth:`~skspatial_spec.LikelihoodEstimator.forecast`.

    Each part is on the data's scale, in the container of the data, with their dates carried on.

    Parameters
    ----------
    mean : array-like
        The expected values. Use them for totals.
    std : array-like
        The standard errors. After a transformation, half the width of the central 68% interval.
    lower, upper : array-like
        The limits of the prediction interval.
    median : array-like
        The medians. Without a transformation they equal ``mean``.
    """

    mean: Any
    std: Any
    lower: Any
    upper: Any
    median: Any


@dataclass(kw_only=True, eq=False, repr=False)
class CombinedForecastResult(ForecastResult):
    """The result of :func:`~skspatial_spec.forecast`, which also says what was combined.

    Parameters
    ----------
    mean : array-like
        The expected values, in the container of the data. Use them for totals.
    std : array-like
        The standard errors. After a transformation, half the width of the central 68% interval.
    lower, upper : array-like
        The limits of the prediction interval.
    median : array-like
        The medians. Without a transformation they equal ``mean``.
    weights : dict of str to float
        The weight of each model, by name.
    power : float
        The Box-Cox power of the values that were modelled.
    seasons : list of float
        The periods of the seasons.
    shifts : list of int
        The first cell of each new level.
    method : str
        The models and the transformation, in words.
    """

    weights: dict[str, float]
    power: float
    seasons: list[float]
    shifts: list[int]
    method: str


@dataclass(kw_only=True, eq=False, repr=False)
class FillResult(Bunch):
    """The result of the imputer's ``fill``, and of a diagnosis's.

    The arrays cover the whole lattice and any forecast. At an observed cell they hold the
    observation, with a standard error of zero. At a gap that was left they hold NaN.

    Parameters
    ----------
    filled : array-like
        The data, with the mean in each gap and the median at each step of a forecast.
    std : array-like
        The standard errors.
    lower, upper : array-like
        The limits of the 95% prediction intervals.
    mean : array-like
        The expected values. Use them for totals.
    median : array-like
        The medians under the model. Without a transformation they equal ``mean``.
    n_filled : int
        The number of cells that were predicted, including those of a forecast.
    n_unknown : int
        The number of cells that stay NaN.
    left : dict of str to int
        The number of gaps that were left, by reason.
    model : str
        The name of the model that filled the gaps.
    hold_out : dict of str to dict
        For each model that was tried on hidden cells, its ``rmse``, ``crps`` and 95% ``coverage``.
    weights : dict of str to float
        The weight of each model in the forecast. Without a forecast, ``model`` has all the weight.
    power : float
        The Box-Cox power of the values that those models describe.
    method : str
        Those models, in words.
    """

    filled: Any
    std: Any
    lower: Any
    upper: Any
    mean: Any
    median: Any
    n_filled: int
    n_unknown: int
    left: dict[str, int]
    model: str
    hold_out: dict[str, dict[str, float]]
    weights: dict[str, float]
    power: float
    method: str


@dataclass(kw_only=True, eq=False, repr=False)
class AnovaResult(Bunch):
    """The F tests of :meth:`~skspatial_spec.LikelihoodEstimator.anova`.

    Parameters
    ----------
    terms : ndarray of shape (n_terms,)
        The names of the fixed terms.
    statistic : ndarray of shape (n_terms,)
        Kenward and Roger's F statistics.
    df_num, df_den : ndarray of shape (n_terms,)
        The degrees of freedom of the numerator and of the denominator.
    pvalue : ndarray of shape (n_terms,)
        The p-values.
    """

    terms: Array
    statistic: Array
    df_num: Array
    df_den: Array
    pvalue: Array


@dataclass(kw_only=True, eq=False, repr=False)
class AdjustedMeansResult(Bunch):
    """The result of :meth:`~skspatial_spec.LikelihoodEstimator.adjusted_means`.

    Parameters
    ----------
    levels : ndarray of shape (n_levels,)
        The levels that have an estimate.
    means : ndarray of shape (n_levels,)
        The estimated marginal means. After a transformation, they are those of the logarithm or
        of the plain power, such as the square root.
    back_transformed : ndarray of shape (n_levels,)
        The means taken back to the data's scale, where they estimate medians.
    stderr : ndarray of shape (n_levels,)
        Their standard errors.
    quasi_stderr : ndarray of shape (n_levels,)
        Standard errors without the part that all the means share. The root sum of squares of two
        of them is about the standard error of their difference.
    sed : ndarray of shape (n_levels, n_levels)
        The standard error of each difference.
    average_sed : float
        The root mean square of ``sed`` over the pairs.
    sed_by_kind : dict of str to float
        For an interaction, the same for each kind of pair, such as ``"same gen"``.
    df : ndarray of shape (n_levels, n_levels)
        The degrees of freedom of each difference and, on the diagonal, of each mean.
    pvalues : ndarray of shape (n_levels, n_levels)
        The two-sided p-value of each difference. With a control, only its row and column have one.
    """

    levels: Array
    means: Array
    back_transformed: Array
    stderr: Array
    quasi_stderr: Array
    sed: Array
    average_sed: float
    sed_by_kind: dict[str, float]
    df: Array
    pvalues: Array


@dataclass(kw_only=True, eq=False, repr=False)
class ContrastResult(Bunch):
    """The result of :meth:`~skspatial_spec.LikelihoodEstimator.contrast`.

    Parameters
    ----------
    estimate : float
        The weighted sum of the adjusted means.
    stderr, df : float
        Its standard error and degrees of freedom, by Kenward and Roger's method.
    pvalue : float
        The two-sided p-value of the hypothesis that it is zero.
    """

    estimate: float
    stderr: float
    df: float
    pvalue: float


@dataclass(kw_only=True, eq=False, repr=False)
class RandomEffectsResult(Bunch):
    """The result of :meth:`~skspatial_spec.LikelihoodEstimator.random_effects`.

    Parameters
    ----------
    levels : ndarray of shape (n_levels,)
        The levels that were observed.
    effects : ndarray of shape (n_levels,)
        Their best linear unbiased predictions (BLUPs), on the scale of the adjusted means.
    stderr : ndarray of shape (n_levels,)
        The square roots of the prediction error variances.
    heritability : float
        Cullis's: one minus the mean error variance of a difference over twice the term's variance.
    """

    levels: Array
    effects: Array
    stderr: Array
    heritability: float


@dataclass(kw_only=True, eq=False, repr=False)
class LikelihoodRatioResult(Bunch):
    """The result of :func:`~skspatial_spec.model_selection.likelihood_ratio_test`.

    Parameters
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    df : int
        The number of parameters that the larger fit adds.
    n_on_boundary : int
        How many of them the smaller fit holds at the edge of their range, such as a zero variance.
    pvalue : float
        The p-value.
    """

    statistic: float
    df: int
    n_on_boundary: int
    pvalue: float
