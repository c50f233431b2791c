"""The models that a diagnosis fits: the defaults, and those that the search proposes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._field.field import Field
from ..._summary import one_line
from ...models import SpectralModel
from ...models._base import check_model
from . import field, series


def default_models(given: Field) -> dict[str, SpectralModel]:
    return series.defaults(given) if given.ndim == 1 else field.defaults(given)


def simple_models(given: Field) -> dict[str, SpectralModel]:
    """Enough to describe values that no Gaussian model suits."""
    names = ("white noise", "ARMA(1,0)", "ARMA(1,1)", "separable AR", "exponential + nugget")
    return {name: model for name, model in default_models(given).items() if name in names}


def read_models(models: Any) -> dict[str, SpectralModel]:
    if isinstance(models, Mapping):
        return {str(name): clone(check_model(model)) for name, model in models.items()}
    given = map(check_model, models if np.iterable(models) else [models])
    return {one_line(model): clone(model) for model in given}
