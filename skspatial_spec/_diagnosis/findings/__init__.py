"""The findings of a diagnosis. Each is made, worded and drawn in its own file."""

from .anova import Anova
from .base import Finding
from .cycle import Cyclicity
from .design import TrialDesign
from .means import AdjustedMeans
from .normality import Normality
from .outliers import Outliers
from .random_effects import RandomEffects
from .search import Search
from .season import Seasonality
from .shifts import Shifts
from .stationarity import Stationarity
from .transformation import Rescaling, Transformation
from .unit_root import UnitRoot
from .volatility import Volatility

#: In the order in which they are sought. One may use those above it.
FINDINGS: tuple[type[Finding], ...] = (
    TrialDesign,
    Seasonality,
    Rescaling,
    Shifts,
    UnitRoot,
    Search,
    Outliers,
    Normality,
    Stationarity,
    Transformation,
    Anova,
    RandomEffects,
    AdjustedMeans,
    Cyclicity,
    Volatility,
)
