"""
A regressor beside scikit-learn's Gaussian process
==================================================

A table has a row for each sampled cell of a field, with its coordinates, its clay content and its
yield. ``LatticeRegressor`` predicts the other cells. The data are **simulated**.
"""

# %%
# Yield rises with clay, varies smoothly for other reasons, and is measured with noise. One corner
# of the field was not sampled.

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score

from skspatial_spec import LatticeRegressor
from skspatial_spec.model_selection import BlockSplit
from skspatial_spec.models import Matern

rng, shape, coords = np.random.default_rng(0), (16, 24), ["row", "col"]
model = Matern(1.5, nugget=True)
table = pd.DataFrame(np.argwhere(np.ones(shape)), columns=coords)
table["clay"] = rng.uniform(10, 40, len(table))
rest = model.simulate(shape, {"range": 5, "nugget": 0.1}, random_state=rng).ravel()
yields = 4 + 0.1 * table["clay"] + rest
sampled = (rng.random(len(table)) < 0.8) & ~((table["row"] < 6) & (table["col"] > 15))
X, y = table[sampled], yields[sampled]

regressor = LatticeRegressor(model, coords).fit(X, y)
print(regressor.summary())

# %%
# The same model in scikit-learn
# ------------------------------
# Both libraries write the Matern kernel alike. scikit-learn's process has a mean of zero, so we
# give it the yields less the fitted regression. The predictions then agree. Our errors are a little
# larger in the empty corner, because they allow for the regression having been estimated.

found = regressor.estimator_.params_
signal, noise = found["sigma2"] * (1 - found["nugget"]), found["sigma2"] * found["nugget"]
kernel = signal * kernels.Matern(found["range"], nu=1.5) + kernels.WhiteKernel(noise)
intercept, slope = regressor.estimator_.trend_coef_
trend = intercept + slope * table["clay"]
process = GaussianProcessRegressor(kernel, optimizer=None).fit(X[coords], y - trend[sampled])
their_mean, their_std = process.predict(table[coords], return_std=True)
mean, std = regressor.predict(table, return_std=True)
difference = np.abs(mean - trend - their_mean).max()
print(f"The predictions differ by at most {difference:.0e}.")

figure, panels = pyplot.subplots(2, 2, figsize=(9, 5.5), layout="constrained")
for column, (name, field, error) in enumerate(
    [("LatticeRegressor", mean - trend, std), ("GaussianProcessRegressor", their_mean, their_std)]
):
    top, bottom = panels[:, column]
    figure.colorbar(top.imshow(np.reshape(np.asarray(field), shape)))
    figure.colorbar(bottom.imshow(error.reshape(shape), cmap="magma", vmin=0, vmax=std.max()))
    top.set_title(f"{name}: beyond the clay")
    bottom.set_title("Standard error")
pyplot.show()

# %%
# Test it, and cross-validate by blocks
# -------------------------------------
# The test finds no correlation that the model has left. Shuffled folds leave each test row its
# neighbours, so they promise smaller errors than an unsampled area will have. Blocks do not.

test = regressor.test()
print(f"The portmanteau test gives p = {test.pvalue_:.2f}.")

splits = {
    "shuffled rows": KFold(4, shuffle=True, random_state=0),
    "blocks": BlockSplit(coords, 4, size=6),
}
rmse = pd.DataFrame(
    {
        name: {
            how: -cross_val_score(fit, X, y, cv=cv, scoring="neg_root_mean_squared_error").mean()
            for how, cv in splits.items()
        }
        for name, fit in {
            "LatticeRegressor": regressor,
            "least squares": LinearRegression(),
        }.items()
    }
)
rmse.plot.bar(rot=0, ylabel="cross-validated RMSE", ylim=(0, 0.9), figsize=(6, 3.5))
pyplot.show()
