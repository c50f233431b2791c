"""Plots, as scikit-learn Display classes. They need the ``plot`` extra.

Each has ``from_estimator``, which takes a fitted estimator or test, or a Pipeline that holds one,
and draws at once. The result keeps its numbers, ``figure_`` and ``ax_``, and ``plot`` draws again.
"""

from ._data import FieldDisplay, QQDisplay, SpectrumDisplay
from ._predictions import ForecastDisplay, VariogramDisplay
from ._results import (
    CycleScanDisplay,
    NullDistributionDisplay,
    ProcessDisplay,
    ResidualCorrelationDisplay,
)
from ._stationarity import StationarityDisplay

__all__ = [
    "CycleScanDisplay",
    "FieldDisplay",
    "ForecastDisplay",
    "NullDistributionDisplay",
    "ProcessDisplay",
    "QQDisplay",
    "ResidualCorrelationDisplay",
    "SpectrumDisplay",
    "StationarityDisplay",
    "VariogramDisplay",
]
