"""Opening what earlier releases pickled."""

from typing import Any

from sklearn.base import BaseEstimator

from ._calls import FormerNames
from ._field.covariates import Recall


class Stored(FormerNames, BaseEstimator):
    """An estimator whose pickled state is brought up to date as it is loaded."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_digest" in state:
            state["_recall"] = Recall(state.pop("_digest"), state.pop("_exog"))
        if "_leaky" in state:
            state["smooth_"] = state.pop("_leaky")
        if "n_bootstrap" in state and hasattr(type(self), "bootstrap"):
            state.setdefault("bootstrap", "iid")
        super().__setstate__(state)
