"""
Has a Gaussian process the right kernel?
========================================

A Gaussian process finds the best kernel of the kind that it is given, but cannot say that the kind
is wrong. A test can. The data are Mercer and Hall's yields of wheat, on 20 x 25 plots.
"""

# %%
# Fit the usual kernel, an RBF with noise, in scikit-learn. The coordinates count plots.

import numpy as np
from matplotlib import pyplot
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel

from skspatial_spec import LikelihoodEstimator, PortmanteauTest
from skspatial_spec.datasets import load_wheat
from skspatial_spec.plotting import ResidualCorrelationDisplay

field = np.asarray(load_wheat().data)
plots, yields = np.argwhere(np.isfinite(field)), field.ravel() - field.mean()
process = GaussianProcessRegressor(0.1 * RBF() + WhiteKernel(0.1)).fit(plots, yields)
print(f"scikit-learn's fit: {process.kernel_}")

figure, ax = pyplot.subplots(figsize=(5.5, 3.8), layout="constrained")
figure.colorbar(ax.imshow(field), label="pounds of grain")
ax.set(xlabel="axis 1", ylabel="axis 0")
pyplot.show()

# %%
# Test it
# -------
# The test fits the kernel again, and looks for correlation that is left at each offset between
# plots. The RBF leaves much of it down the columns, where the map has streaks. So we add a term
# with a length for each axis, and make both terms rougher. The second p-value is only approximate,
# since the same data suggested the kernel.

patches, streaks = 0.1 * Matern(1, nu=0.5), 0.1 * Matern([10, 1], nu=0.5)
kernels = {"RBF": process.kernel_, "Patches and streaks": patches + streaks + WhiteKernel(0.1)}
tests = {name: PortmanteauTest(k, random_state=0).fit(field) for name, k in kernels.items()}

figure, panels = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, (name, test) in zip(panels, tests.items(), strict=True):
    print(f"{name}: p = {test.pvalue_:.3f}")
    ResidualCorrelationDisplay.from_estimator(test, ax=ax)
    ax.set_title(f"{name}: p = {test.pvalue_:.3f}")
pyplot.show()

# %%
# Take the kernel back
# --------------------
# An estimator gives standard errors too. Its ``kernel_`` works in scikit-learn as it is, and has
# the same likelihood there.

fit = LikelihoodEstimator(kernels["Patches and streaks"], method="ml").fit(field)
print(fit.summary())
better = GaussianProcessRegressor(fit.kernel_, optimizer=None).fit(plots, field.ravel() - fit.mean_)
for name, gp in zip(kernels, (process, better), strict=True):
    print(f"{name}: scikit-learn's log-likelihood is {gp.log_marginal_likelihood_value_:.2f}.")

# sphinx_gallery_thumbnail_number = 2
