"""The findings of a diagnosis. Each is made, worded and drawn in its own file."""

from .anova import Anova
from .base import Finding
from .cycle import Cyclicity
from .design import TrialDesign
from .mean import Curve, PixelMeans
from .means import AdjustedMeans
from .normality import Normality
from .outliers import Outliers
from .random_effects import RandomEffects
from .search import Search
from .season import Seasonality
from .shifts import Shifts
from .stationarity import Stationarity
from .transformation import Transformation
from .unit_root import UnitRoot
from .values import Values
from .volatility import Volatility

#: In the order in which they are sought, which is that of causes: the kind of values, the scale,
#: the mean, the covariance, the residuals. One may use those above it. The seasons come before the
#: scale only because no scale can be judged without them.
FINDINGS: tuple[type[Finding], ...] = (
    TrialDesign,
    Values,
    Seasonality,
    Transformation,
    PixelMeans,
    Curve,
    Shifts,
    UnitRoot,
    Search,
    Cyclicity,
    Outliers,
    Stationarity,
    Volatility,
    Normality,
    Anova,
    RandomEffects,
    AdjustedMeans,
)
