"""
A variety trial
===============

Fertile patches flatter the varieties that happen to lie in them. A model of the correlation
between neighbouring plots takes those patches out of the comparison. This trial is **simulated**,
so the estimates can be set beside the truth.
"""

# %%
# Forty varieties are each sown once in three blocks of four rows. The soil follows the AR1 x AR1
# model, which is ``SeparableAR``, and three plots are lost.

import numpy as np
from matplotlib import pyplot

from skspatial_spec import LikelihoodEstimator, PortmanteauTest
from skspatial_spec.model_selection import likelihood_ratio_test
from skspatial_spec.models import SeparableAR, WhiteNoise

rng = np.random.default_rng(0)
sown = np.concatenate([rng.permutation(40) for _ in range(3)]).reshape(12, 10)
true_means = rng.normal(6.0, 0.4, size=40)
soil = SeparableAR().simulate((12, 10), [0.6, 0.8], random_state=rng)
yields = true_means[sown] + 0.3 * (soil - soil.mean())
yields[4, 2:5] = np.nan
exog = {"variety": np.array([f"V{k:02}" for k in range(40)])[sown]}

figure, ax = pyplot.subplots(figsize=(5.5, 4.5), layout="constrained")
figure.colorbar(ax.imshow(yields), label="yield (t/ha)")
ax.set(xlabel="column", ylabel="row", title="The simulated trial")
pyplot.show()

# %%
# Fit the varieties and the soil together
# ---------------------------------------
# Text in ``exog`` is a factor. The two coefficients are the correlations between neighbouring
# plots, down a column and along a row.

spatial = LikelihoodEstimator(SeparableAR()).fit(yields, exog=exog)
print(spatial.summary())

# %%
# Check the model
# ---------------
# The likelihood ratio asks whether the model is better than independent plots: a small p-value
# says that it is. The portmanteau test asks whether it leaves correlation unexplained: a small
# p-value says that it does.

plain = LikelihoodEstimator(WhiteNoise()).fit(yields, exog=exog)
print(f"Against independent plots: p = {likelihood_ratio_test(plain, spatial).pvalue:.2g}")
test = PortmanteauTest(spatial, random_state=0).fit(yields, exog=exog)
print(f"Correlation left over: p = {test.pvalue_:.2g}")

# %%
# Compare the varieties
# ---------------------
# The spatial model gives a smaller standard error of a difference (SED), and means that lie closer
# to the truth. ``anova`` tests whether the varieties differ at all, and ``pvalues`` which pairs do.

figure, panels = pyplot.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, name, fit in zip(panels, ("Raw", "Adjusted"), (plain, spatial), strict=True):
    table = fit.adjusted_means("variety")
    ax.plot(true_means, table.means, "o")
    ax.axline((6, 6), slope=1, color="grey")
    ax.set(xlabel="true mean (t/ha)", title=f"{name} means: average SED {table.average_sed:.2f}")
panels[0].set_ylabel("estimated mean (t/ha)")
pyplot.show()

table = spatial.adjusted_means("variety", adjust="tukey")
print(f"All equal: p = {spatial.anova().pvalue[0]:.2g}")
print(f"{np.sum(table.pvalues < 0.05) // 2} of 780 pairs differ, by Tukey's method")
for k in np.argsort(-table.means)[:5]:
    print(f"{table.levels[k]}  {table.means[k]:.2f}  (truly {true_means[k]:.2f})")

# sphinx_gallery_thumbnail_number = 2
