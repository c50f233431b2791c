"""Seeing through Pipelines and frozen estimators."""

from typing import Any

from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def flat_steps(estimator: BaseEstimator) -> list[BaseEstimator]:
    """The estimators of a Pipeline, nested or not, in order; or the estimator alone.

    The last is never a FrozenEstimator. The others stay frozen, so that nothing refits them.
    """
    steps = _steps(estimator)
    return steps[:-1] + [thawed(step) for step in steps[-1:]]


def _steps(estimator: BaseEstimator) -> list[BaseEstimator]:
    if isinstance(estimator, FrozenEstimator):
        return [FrozenEstimator(thawed(step)) for step in _steps(estimator.estimator)]
    if not isinstance(estimator, Pipeline):
        return [estimator]
    active = [step for _, step in estimator.steps if step not in (None, "passthrough")]
    return [inner for step in active for inner in _steps(step)]


def thawed(step: BaseEstimator) -> BaseEstimator:
    return step.estimator if isinstance(step, FrozenEstimator) else step


def passed_through(steps: list[BaseEstimator], X: Any) -> Any:
    """``X`` as it leaves these fitted steps."""
    for step in steps:
        X = step.transform(X)
    return X


def fit_transformed(step: Any, X: Any, exog: object = None) -> Any:
    """A step's own result. The global ``transform_output`` asks for a table, which no cube is."""
    with config_context(transform_output="default"):
        return step.fit_transform(X, **({} if exog is None else {"exog": exog}))
