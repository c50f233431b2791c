"""Recognising the defaults of scikit-learn's searches, which do not suit a field.

An estimator is not told how it is being split or scored, so these look at its callers. If those
are not recognised, nothing is said.
"""

import inspect
from collections.abc import Iterator
from types import FrameType

import numpy as np

from .._checks import warn_unreliable


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _callers() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame


def _is_fold(frame: FrameType) -> bool:
    return frame.f_code.co_name == "_fit_and_score" and _package(frame) == "sklearn"


def is_in_fold() -> bool:
    return any(map(_is_fold, _callers()))


def warn_of_broken_folds(n_rows: int) -> None:
    """Call in ``fit``: warn if a splitter has joined rows that are not neighbours.

    A long table may be split in any way, since its lattice is rebuilt and has other rows.
    """
    fold = next(filter(_is_fold, _callers()), None)
    train = np.asarray(fold.f_locals.get("train", ()) if fold else ())
    if train.shape == (n_rows,) and train.dtype.kind == "i" and (np.diff(train) != 1).any():
        warn_unreliable(
            "These folds join rows that are not neighbours, as scikit-learn's default KFold does, "
            "which distorts the dependence. Use cv=WholeField() or cv=LatticeSplit(), from "
            "skspatial_spec.model_selection."
        )


def warn_of_default_scoring() -> None:
    """Call in a test's ``score``: warn if a search is about to maximise it."""
    for frame in _callers():
        if _package(frame) not in ("sklearn", "skspatial_spec"):
            # A scorer of the user's own may well have changed the sign.
            return
        if _is_fold(frame) and frame.f_locals.get("parameters") is not None:
            warn_unreliable(
                "A test's score is its statistic, so a search with the default scoring picks the "
                "worst model. Use scoring=neg_bic_scorer or scoring=pvalue_scorer, from "
                "skspatial_spec.model_selection."
            )
            return
