"""
The sunspots: a persistent cycle
================================

The sunspots come and go about every eleven years, but do not keep time. We test for such a cycle as
Dalla and Hidalgo do, estimate its period, and fit a model that has it.
"""

# %%
# These are the years 1749 to 1924.

import numpy as np
from matplotlib import pyplot

from skspatial_spec import CycleTest, WhittleEstimator
from skspatial_spec.datasets import load_sunspots
from skspatial_spec.models import ARMA, GARMA
from skspatial_spec.plotting import CycleScanDisplay, NullDistributionDisplay, SpectrumDisplay

sunspots = load_sunspots()
kept = (sunspots.year >= 1749) & (sunspots.year <= 1924)
counts = sunspots.data[kept]

figure, ax = pyplot.subplots(figsize=(9, 3), layout="constrained")
ax.plot(sunspots.year[kept], counts)
ax.set(xlabel="year", ylabel="sunspot number")
pyplot.show()

# %%
# Dalla and Hidalgo
# -----------------
# A persistent cycle is a pole: a frequency at which the spectrum is infinite. Their test scans the
# frequencies for one. It compares the highest point of the scan with those of series that are
# simulated from the null model, here an AR(1).

test = CycleTest(ARMA(1, 0), method="lm", bootstrap="iid", random_state=0).fit(counts)
low, high = test.period_interval_
print(f"p = {test.pvalue_}. The period is {test.period_:.1f} years ({low:.1f} to {high:.1f}).")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
CycleScanDisplay.from_estimator(test, ax=left)
NullDistributionDisplay.from_estimator(test, ax=right)
pyplot.show()

# %%
# A model with the cycle
# ----------------------
# ``GARMA`` adds a pole to an ARMA model. The larger its d, the more persistent the cycle.

fit = WhittleEstimator(GARMA(1, 0)).fit(counts)
print(fit.summary())
print(f"\nThe pole lies at a period of {2 * np.pi / fit.params_['pole']:.1f} years.")
SpectrumDisplay.from_estimator(fit, counts)
pyplot.show()

# sphinx_gallery_thumbnail_number = 2
