"""Opening what earlier releases pickled. Modules that have moved are listed in ``_moved``."""

from typing import Any

from sklearn.base import BaseEstimator

from ._field.covariates import Recall
from ._threads import OneBlasThread


class Stored(OneBlasThread, BaseEstimator):
    """An estimator whose pickled state is brought up to date as it is loaded."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_digest" in state:
            state["_recall"] = Recall(state.pop("_digest"), state.pop("_exog"))
        if "_leaky" in state:
            state["smooth_"] = state.pop("_leaky")
        if "n_bootstrap" in state and hasattr(type(self), "bootstrap"):
            state.setdefault("bootstrap", "iid")
        super().__setstate__(state)
