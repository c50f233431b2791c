"""From tables and trending data to stationary fields."""

from ._detrend import OLSDetrender
from ._table import TableToLattice

__all__ = ["OLSDetrender", "TableToLattice"]
