"""A space-time cube: is its dependence separable?

Usage: python space_time_cube.py [FILE COLUMN], for a long table of monthly values with the columns
row, col and time, such as NASA's ozone over Central America (the `nasa` data of the R package
cubelyr). No real cube may be shipped with this package, so without a file it simulates one.
"""

import sys

import numpy as np
from matplotlib import pyplot

from skspatial_spec import OLSDetrender, PortmanteauTest, TableToLattice
from skspatial_spec.models import LatticeARMA, SeparableAR
from skspatial_spec.plotting import ResidualCorrelationDisplay

# Each cell depends on its neighbours now, and on its own last value.
diffusion = LatticeARMA([[(1, 0, 0), (-1, 0, 0)], [(0, 1, 0), (0, -1, 0)], (0, 0, 1)])

if len(sys.argv) == 3:
    table = np.genfromtxt(sys.argv[1], delimiter=",", names=True)
    cube = TableToLattice(["row", "col", "time"], sys.argv[2]).fit_transform(table)
else:
    cube = diffusion.simulate((12, 12, 36), [0.15, 0.1, 0.3], random_state=0)
    cube += 2 * np.sin(2 * np.pi * np.arange(36) / 12)

detrender = OLSDetrender(2, seasonal=12)
figure, panels = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
for panel, model in zip(panels, (SeparableAR(), diffusion), strict=True):
    test = PortmanteauTest(model, detrender=detrender, n_bootstrap=99, random_state=0).fit(cube)
    print(test.summary(), end="\n\n")
    ResidualCorrelationDisplay.from_estimator(test, ax=panel)
    panel.set_title(f"{type(model).__name__}: p = {test.pvalue_:.2f}")
pyplot.show()
