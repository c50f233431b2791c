"""scikit-learn's choice of a transformer's output, for data that no table can hold."""

import functools
from collections.abc import Callable
from typing import Any

from sklearn.base import OneToOneFeatureMixin, TransformerMixin

from .labels import axis_order


def _either(as_table: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(plain)
    def method(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        table = self._gives_table(X, fitting=plain.__name__ == "fit_transform")
        return (as_table if table else plain)(self, X, *args, **kwargs)

    return method


class SomeTablesMixin(TransformerMixin):
    """``set_output`` applies to a subclass's own methods only where ``_gives_table`` says so."""

    def _gives_table(self, X: Any, fitting: bool) -> bool:
        raise NotImplementedError

    def __init_subclass__(cls, **kwargs: Any) -> None:
        own = {key: vars(cls)[key] for key in ("transform", "fit_transform") if key in vars(cls)}
        # This wraps those methods, so that they return the table that is configured.
        super().__init_subclass__(**kwargs)
        for key, plain in own.items():
            setattr(cls, key, _either(vars(cls)[key], plain))


class FieldTransformerMixin(OneToOneFeatureMixin, SomeTablesMixin):
    """A transformer from field to field. A cube keeps its container under any ``set_output``."""

    def _gives_table(self, X: Any, fitting: bool) -> bool:
        """Whether ``X`` has at most rows and columns, and its columns are the fitted ones."""
        ndim, first = 0, X
        while isinstance(first, list | tuple) and first:
            ndim, first = ndim + 1, first[0]
        swapped = not fitting and axis_order(X, getattr(self, "_axis_names", []))
        return ndim + len(getattr(first, "shape", ())) <= 2 and not swapped

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit to ``X``, and transform it.

        Parameters
        ----------
        X : array-like
            The lattice, with one array axis for each of its axes. NaN marks a missing cell.
        y : None
            Ignored.
        **fit_params : dict
            Passed on to ``fit``.

        Returns
        -------
        array-like
            What ``transform`` returns.
        """
        return self.fit(X, y, **fit_params).transform(X)
