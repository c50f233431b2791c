"""Fit spectral models to data on regular lattices, and test whether they are right."""

from . import datasets, io, model_selection, models, plotting
from ._checks import ReliabilityWarning
from ._diagnosis.report import Diagnosis
from ._diagnosis.run import diagnose
from ._estimators.base import BaseWhittleEstimator
from ._estimators.likelihood import LikelihoodEstimator
from ._estimators.local import LocalWhittleEstimator
from ._estimators.modified import ModifiedWhittleEstimator
from ._estimators.whittle import DebiasedWhittleEstimator, WhittleEstimator
from ._spec_tests.base import BaseSpecTest
from ._spec_tests.cycle import CycleTest
from ._spec_tests.lattice import LatticeSpecTest
from ._spec_tests.marginal import MarginalTest
from ._spec_tests.portmanteau import PortmanteauTest
from ._spec_tests.stationarity import StationarityTest
from ._spec_tests.unit_root import UnitRootTest
from ._stored import register_moved_modules
from ._studies import RejectionRate, rejection_rate
from ._version import __version__
from .preprocessing import OLSDetrender, TableToLattice

register_moved_modules()

__all__ = [
    "BaseSpecTest",
    "BaseWhittleEstimator",
    "CycleTest",
    "DebiasedWhittleEstimator",
    "Diagnosis",
    "LatticeSpecTest",
    "LikelihoodEstimator",
    "LocalWhittleEstimator",
    "MarginalTest",
    "ModifiedWhittleEstimator",
    "OLSDetrender",
    "PortmanteauTest",
    "RejectionRate",
    "ReliabilityWarning",
    "StationarityTest",
    "TableToLattice",
    "UnitRootTest",
    "WhittleEstimator",
    "__version__",
    "datasets",
    "diagnose",
    "io",
    "model_selection",
    "models",
    "plotting",
    "rejection_rate",
]
