"""
A map of trends
===============

Where has the temperature changed? Each pixel is a series with seasons, gaps and dependent noise,
and a map of 600 tests has false alarms. The cube is **simulated**, so they can be counted.
"""

# %%
# Ten years of months. One patch warms and a smaller one cools; elsewhere nothing changes. The
# noise has an autocorrelation of 0.5, and 5% of the values are missing.

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from scipy import stats

from skspatial_spec import EachField, LikelihoodEstimator, OLSDetrender
from skspatial_spec.models import ARMA

rng, shape = np.random.default_rng(0), (20, 30)
months = pd.date_range("2001-01-01", periods=120, freq="MS")
years = np.arange(len(months)) / 12
y, x = np.indices(shape)
warming = np.maximum(1 - ((y - 11) ** 2 + (x - 9) ** 2) / 7**2, 0) ** 0.5
cooling = np.maximum(1 - ((y - 6) ** 2 + (x - 24) ** 2) / 4**2, 0) ** 0.5
truth = 0.15 * warming - 0.12 * cooling

noise = ARMA(1, 0).simulate(len(months), [0.5], sigma2=0.2, n_samples=truth.size, random_state=rng)
values = 12 + 6 * np.sin(2 * np.pi * years) + truth[..., None] * years + noise.reshape(*shape, -1)
values[rng.random(values.shape) < 0.05] = np.nan
cube = xr.DataArray(values, {"time": months}, ["y", "x", "time"])

# %%
# Fit each pixel
# --------------
# A line and the seasons, with AR(1) errors. ``dims`` names the dimension of one series, and the
# result is a map of each estimate. The slope ``x0`` is per half the length of the series.

terms = OLSDetrender(1, seasonal=12, n_harmonics=2)
each = EachField(LikelihoodEstimator(ARMA(1, 0), detrender=terms), dims="time")
maps = each.fit_transform(cube)
trend = maps.x0 * 2 / years[-1]
print(f"The median autocorrelation is {float(maps.ar1.median()):.2f}.")

figure, panels = pyplot.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for ax, (title, slopes) in zip(
    panels, {"The truth": truth, "Estimated": trend}.items(), strict=True
):
    image = ax.imshow(slopes, cmap="RdBu_r", vmin=-0.2, vmax=0.2)
    ax.set_title(title)
figure.colorbar(image, ax=panels, label="°C per year")
pyplot.show()

# %%
# Which trends are real?
# ----------------------
# Least squares takes the months as independent, and finds trends all over the map. Our p-values
# allow for the dependence, but 5% of the unchanged pixels still pass by chance. Benjamini and
# Hochberg's adjustment keeps the expected share of false ones among those *found* below 5%.

plain = np.full(shape, np.nan)
anomalies = (cube.groupby("time.month") - cube.groupby("time.month").mean()).to_numpy()
for pixel in np.ndindex(shape):
    seen = np.isfinite(anomalies[pixel])
    plain[pixel] = stats.linregress(years[seen], anomalies[pixel][seen]).pvalue
pvalues = {
    "Least squares": plain,
    "With AR(1) errors": maps.x0_pvalue.to_numpy(),
    "False discovery rate": stats.false_discovery_control(maps.x0_pvalue, axis=None).reshape(shape),
}

figure, panels = pyplot.subplots(1, 3, figsize=(10, 3), layout="constrained")
for ax, (name, p) in zip(panels, pvalues.items(), strict=True):
    found = p < 0.05
    print(f"{name}: {found.sum()} pixels, of which {np.sum(found & (truth == 0))} have no trend.")
    ax.imshow(trend.where(found), cmap="RdBu_r", vmin=-0.15, vmax=0.15)
    ax.contour(truth != 0, [0.5], colors="k", linewidths=0.7)
    ax.set_title(name)
pyplot.show()

# %%
# The outlines are those of the true patches. For a cube in a file, the command
# ``skspatial-spec pixels cube.nc -o maps.nc`` writes such maps.

# sphinx_gallery_thumbnail_number = 2
