"""A persistent cycle: the sunspot numbers of 1749 to 1924."""

import numpy as np
from matplotlib import pyplot

from skspatial_spec import CycleTest, WhittleEstimator
from skspatial_spec.datasets import load_sunspots
from skspatial_spec.models import ARMA, GARMA
from skspatial_spec.plotting import CycleScanDisplay, NullDistributionDisplay, SpectrumDisplay

sunspots = load_sunspots()
counts = sunspots.data[(sunspots.year >= 1749) & (sunspots.year <= 1924)]

test = CycleTest(ARMA(1, 0), random_state=0).fit(counts)
print(test.summary(), end="\n\n")
fit = WhittleEstimator(GARMA(1, 0)).fit(counts)
print(fit.summary())
print(f"\nThe fitted period is {2 * np.pi / fit.params_['pole']:.1f} years.")

figure, panels = pyplot.subplots(1, 3, figsize=(13, 4), layout="constrained")
CycleScanDisplay.from_estimator(test, ax=panels[0])
NullDistributionDisplay.from_estimator(test, ax=panels[1])
SpectrumDisplay.from_estimator(fit, counts, ax=panels[2])
pyplot.show()
