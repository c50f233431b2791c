"""
The Nile: long memory
=====================

Runs of high and low years in the Nile's yearly minima last for decades. We test for such long
memory as Delgado and Velasco do, and then test the levels for normality as Koul, Mimoto and
Surgailis do.
"""

# %%
# The memory parameter d is zero for short memory, and below one half for a stationary series.

from matplotlib import pyplot

from skspatial_spec import LocalWhittleEstimator, MarginalTest, PortmanteauTest
from skspatial_spec.datasets import load_nile_minima
from skspatial_spec.models import ARFIMA, ARMA
from skspatial_spec.plotting import QQDisplay, SpectrumDisplay

nile = load_nile_minima()
levels = nile.data
print(LocalWhittleEstimator().fit(levels).summary())

figure, ax = pyplot.subplots(figsize=(9, 3), layout="constrained")
ax.plot(nile.year, levels, linewidth=0.7)
ax.set(xlabel="year", ylabel="lowest level")
pyplot.show()

# %%
# Delgado and Velasco
# -------------------
# Their test weights the residual correlations so as to aim at one alternative. Here the null is an
# AR(1), and the alternative adds long memory. They use the large-sample law.

aimed = PortmanteauTest(
    ARMA(1, 0), alternative=ARFIMA(1, 0), side="greater", calibration="asymptotic"
)
print(f"AR(1), against long memory: p = {aimed.fit(levels).pvalue_:.2g}")
general = PortmanteauTest(ARFIMA(), random_state=0).fit(levels)
print(f"Long memory alone, against anything: p = {general.pvalue_:.2g}")

# %%
# The spectrum shows why. The data's power goes on rising towards frequency zero, where that of
# the AR(1) levels off.

figure, panels = pyplot.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, name, test in zip(panels, ("AR(1)", "ARFIMA(0, d, 0)"), (aimed, general), strict=True):
    SpectrumDisplay.from_estimator(test, levels, ax=ax)
    ax.set_title(name)
pyplot.show()

# %%
# Koul, Mimoto and Surgailis
# --------------------------
# Ordinary tests of normality assume independent values. Their two tests allow for long memory, but
# have little power. The default, which compares the series with Gaussian copies of it, has more.

for method in "delta", "kappa":
    test = MarginalTest(method=method, calibration="asymptotic").fit(levels)
    print(f"{method}: p = {test.pvalue_:.2g}")
test = MarginalTest(random_state=0).fit(levels)
print(f"default: p = {test.pvalue_:.2g}")
QQDisplay.from_estimator(test, levels)
pyplot.show()

# sphinx_gallery_thumbnail_number = 2
