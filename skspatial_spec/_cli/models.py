"""Reading the model that ``--model`` names."""

import ast

import numpy as np

from .. import models
from .._diagnosis.candidates import default_models
from .._field.field import as_field
from ..models import ARMA, Matern, Separable, SpectralModel

_CLASSES = {name.lower(): getattr(models, name) for name in models.__all__}


def read_model(text: str, ndim: int) -> SpectralModel:
    """A candidate's name in a report, or classes with literal arguments, joined by + and *."""
    named = default_models(as_field(np.zeros((4,) * ndim))) | {
        "separable": Separable(Matern(), ARMA(1, 0))
    }
    named = {name.lower(): model for name, model in named.items()}
    if text.strip().lower() in named:
        return named[text.strip().lower()]
    try:
        model = _built(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        model = None
    if not isinstance(model, SpectralModel):
        raise ValueError(
            f"--model {text!r} is no model. Give one of {', '.join(map(repr, named))}, or write "
            "one as in Python, such as 'Matern(nu=1.5, nugget=True) + Exponential()'."
        )
    model._bind(ndim)
    return model


def _built(node: ast.expr) -> object:
    """Nothing is evaluated but the models' own constructors."""
    match node:
        case ast.Name(name) if name.lower() in _CLASSES:
            return _CLASSES[name.lower()]()
        case ast.Call(ast.Name(name), args, keywords) if name.lower() in _CLASSES:
            options = {str(keyword.arg): _built(keyword.value) for keyword in keywords}
            return _CLASSES[name.lower()](*map(_built, args), **options)
        case ast.BinOp(left, ast.Add(), right):
            return models.Sum(_built(left), _built(right))  # type: ignore[arg-type]
        case ast.BinOp(left, ast.Mult(), right):
            return models.Product(_built(left), _built(right))  # type: ignore[arg-type]
    return ast.literal_eval(node)
