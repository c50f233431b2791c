"""
The wheat: estimates and tests on a lattice
===========================================

Mercer and Hall harvested one field of wheat as 500 small plots. We fit it by the estimator of
Robinson and Vidal Sanz, test the model as Hidalgo and Seo do, and find out what it lacks.
"""

# %%
# First remove a quadratic surface. The residuals still lie in streaks down the columns.

from matplotlib import pyplot

from skspatial_spec import (
    DebiasedWhittleEstimator,
    LatticeSpecTest,
    LikelihoodEstimator,
    ModifiedWhittleEstimator,
    OLSDetrender,
    PortmanteauTest,
    WhittleEstimator,
)
from skspatial_spec.datasets import load_wheat
from skspatial_spec.models import SAR, SeparableAR, WhiteNoise
from skspatial_spec.plotting import FieldDisplay, ProcessDisplay, ResidualCorrelationDisplay

field, trend = load_wheat().data, OLSDetrender(2)
residuals = trend.fit_transform(field)
FieldDisplay.from_estimator(trend, field)
pyplot.show()

# %%
# Robinson and Vidal Sanz
# -----------------------
# In a simultaneous autoregression (SAR), each plot depends on its four neighbours. The edges of
# a field bias Whittle's estimate, and their modified estimator corrects for that. So, in another
# way, does the debiased one. The correlation here is weak, and all three are near the exact fit.

model = SAR(isotropic=False)
for kind in WhittleEstimator, ModifiedWhittleEstimator, DebiasedWhittleEstimator:
    print(f"{kind.__name__:26}", kind(model).fit(residuals).coef_.round(3))
print(f"{'LikelihoodEstimator':26}", LikelihoodEstimator(model).fit(residuals).coef_.round(3))

# %%
# Hidalgo and Seo
# ---------------
# Their test adds up, frequency by frequency, how far the data's power is from the model's. If the
# model is right, that sum stays near zero. They taper the data and resample the residuals.
# Their test finds no fault with SAR. The default statistic starts from no corner of the
# frequencies, has more power, and rejects it.

tapered = WhittleEstimator(model, taper="hann")
published = LatticeSpecTest(tapered, detrender=trend, bootstrap="iid", random_state=0).fit(field)
default = LatticeSpecTest(model, detrender=trend, random_state=0).fit(field)
print(f"As published: p = {published.pvalue_:.3f}. With the defaults: p = {default.pvalue_:.3f}.")
ProcessDisplay.from_estimator(published)
pyplot.show()

# %%
# What the model lacks
# --------------------
# The portmanteau test looks at each offset between plots, and so shows the fault. SAR leaves
# correlation down the columns, and a separable autoregression with added noise does not.

models = {"SAR by axis": model, "AR1 x AR1 + noise": SeparableAR() + WhiteNoise()}
figure, panels = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, (name, candidate) in zip(panels, models.items(), strict=True):
    test = PortmanteauTest(candidate, detrender=trend, random_state=0).fit(field)
    ResidualCorrelationDisplay.from_estimator(test, ax=ax)
    ax.set_title(f"{name}: p = {test.pvalue_:.3f}")
pyplot.show()

# %%
# The trend's standard errors can now allow for the dependence, under the model that survived.

print(trend.summary(test))

# sphinx_gallery_thumbnail_number = 3
