"""
A raster with clouds
====================

Clouds hide parts of a satellite image. We fit a model to the visible cells, check it, and predict
the hidden ones with standard errors. The image is **simulated**, so the predictions can be scored.
"""

# %%
# The temperature rises from north to south, and varies in streaks that run at a slant. Clouds
# cover a quarter of the image.

import numpy as np
from matplotlib import pyplot

from skspatial_spec import LikelihoodEstimator, OLSDetrender, PortmanteauTest
from skspatial_spec.models import Exponential, Matern
from skspatial_spec.plotting import ResidualCorrelationDisplay

rng, shape = np.random.default_rng(0), (32, 44)
streaks = {"range_major": 9, "range_minor": 3, "angle": 0.8, "sigma2": 4}
truth = Exponential(rotated=True).simulate(shape, streaks, random_state=rng)
truth += np.linspace(20, 25, shape[0])[:, None]
cover = Matern(nu=2.5).simulate(shape, {"range": 4}, random_state=rng)
cloudy = cover > np.quantile(cover, 0.75)
image = np.where(cloudy, np.nan, truth)

# %%
# Choose a model
# --------------
# Each panel maps the correlation that a model leaves between cells at a given offset, as a z-score.
# The model that treats all directions alike has too little along one diagonal (red) and too much
# along the other (blue), which calls for a rotation.

models = {"Isotropic": Exponential(), "Rotated": Exponential(rotated=True)}
figure, panels = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
fits = {}
for ax, (name, model) in zip(panels, models.items(), strict=True):
    estimator = LikelihoodEstimator(model, detrender=OLSDetrender(1))
    test = PortmanteauTest(estimator, n_bootstrap=199, random_state=0).fit(image)
    fits[name] = test.estimator_
    ResidualCorrelationDisplay.from_estimator(test, ax=ax)
    ax.set_title(f"{name}: p = {test.pvalue_:.3f}, misfit {test.misfit_:.3f}")
pyplot.show()

# %%
# So small an image shows the direction of the streaks well, and their length only roughly.

print(fits["Rotated"].summary())

# %%
# Fill the gaps
# -------------
# The prediction is smooth inside a cloud, and its error grows with the distance from a visible
# cell. If the errors are right, about 95% of the hidden values lie within 1.96 standard errors.

filled, std = fits["Rotated"].impute(image, return_std=True)
inside = np.abs(filled - truth)[cloudy] < 1.96 * std[cloudy]
print(f"The 95% intervals hold {inside.mean():.0%} of the {cloudy.sum()} hidden values.")

figure, panels = pyplot.subplots(2, 2, figsize=(9, 6), layout="constrained")
maps = {"As observed": image, "Filled": filled, "The simulated truth": truth}
for ax, (title, values) in zip(panels.flat, maps.items(), strict=False):
    figure.colorbar(ax.imshow(values, vmin=truth.min(), vmax=truth.max()), label="°C")
    ax.set_title(title)
figure.colorbar(panels[1, 1].imshow(std, cmap="magma"), label="°C")
panels[1, 1].set_title("Standard error")
pyplot.show()

# sphinx_gallery_thumbnail_number = 2
