"""What happens round every public call that computes, and the former names of private ones."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from ._notes import collecting, pass_on
from ._threads import one_blas_thread

P = ParamSpec("P")
R = TypeVar("R")


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Run on one BLAS thread, and give each note as one warning once the call has succeeded."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with collecting() as notes, one_blas_thread():
            result = function(*args, **kwargs)
        pass_on(notes)
        return result

    return call


#: Methods that only join the package's layers, by the names that released programs may use.
_FORMER = {
    name: f"_{name}"
    for name in (
        "along",
        "as_fitted",
        "axis_in",
        "best_scale",
        "bind",
        "bind_at",
        "bind_differences",
        "cases",
        "cautions",
        "family_for",
        "fit_field",
        "fit_under",
        "fit_with",
        "fitted_model",
        "in_words",
        "model_at",
        "residuals_of",
        "run",
        "seasons",
        "tiling",
        "with_time_axis",
    )
} | {
    "design": "_design_for",
    "fitter": "_fitter_for",
    "placed": "_with_positions",
    "summary_blocks": "_blocks",
}


class FormerNames:
    """Answers to those names, which an editor's completion does not show."""

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            # Asking again for any other name raises its own error, such as NotFittedError.
            known = name in _FORMER and hasattr(type(self), _FORMER[name])
            return object.__getattribute__(self, _FORMER[name] if known else name)
