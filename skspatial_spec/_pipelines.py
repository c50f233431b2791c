"""Seeing through Pipelines."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline


def flat_steps(estimator: BaseEstimator) -> list[BaseEstimator]:
    """The estimators of a Pipeline, nested or not, in order; or the estimator alone."""
    if not isinstance(estimator, Pipeline):
        return [estimator]
    active = [step for _, step in estimator.steps if step not in (None, "passthrough")]
    return [inner for step in active for inner in flat_steps(step)]


def passed_through(steps: list[BaseEstimator], X: Any) -> Any:
    """``X`` as it leaves these fitted steps."""
    for step in steps:
        X = step.transform(X)
    return X
