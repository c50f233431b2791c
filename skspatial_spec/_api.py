"""The package's public names: a line here adds one."""

from . import datasets as datasets
from . import io as io
from . import model_selection as model_selection
from . import models as models
from . import plotting as plotting
from ._checks import ReliabilityWarning as ReliabilityWarning
from ._diagnosis.report import Diagnosis as Diagnosis
from ._diagnosis.run import diagnose as diagnose
from ._estimators.base import BaseWhittleEstimator as BaseWhittleEstimator
from ._estimators.likelihood import LikelihoodEstimator as LikelihoodEstimator
from ._estimators.local import LocalWhittleEstimator as LocalWhittleEstimator
from ._estimators.modified import ModifiedWhittleEstimator as ModifiedWhittleEstimator
from ._estimators.whittle import DebiasedWhittleEstimator as DebiasedWhittleEstimator
from ._estimators.whittle import WhittleEstimator as WhittleEstimator
from ._spec_tests.base import BaseSpecTest as BaseSpecTest
from ._spec_tests.cycle import CycleTest as CycleTest
from ._spec_tests.lattice import LatticeSpecTest as LatticeSpecTest
from ._spec_tests.marginal import MarginalTest as MarginalTest
from ._spec_tests.portmanteau import PortmanteauTest as PortmanteauTest
from ._spec_tests.stationarity import StationarityTest as StationarityTest
from ._spec_tests.unit_root import UnitRootTest as UnitRootTest
from ._studies import RejectionRate as RejectionRate
from ._studies import rejection_rate as rejection_rate
from .preprocessing import OLSDetrender as OLSDetrender
from .preprocessing import TableToLattice as TableToLattice
