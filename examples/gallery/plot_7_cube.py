"""
A cube of sea temperatures
==========================

Clouds hide a different part of the sea each month, and the land is always missing. We fill the
clouds from their surroundings in space and time. The cube is **simulated**, so the fills can be
scored.
"""

# %%
# Each pixel has its own mean and its own season. The anomalies from those are smooth in space, last
# for a month or two, and are three times as strong in the east as in the west.

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot

from skspatial_spec import LatticeImputer
from skspatial_spec.models import ARMA, Exponential, Matern, Separable

rng, shape = np.random.default_rng(0), (36, 10, 14)
weather = Separable(Matern(1.5), ARMA(1, 0), time_axis=0)
anomalies = weather.simulate(shape, {"range": 5, "ar1": 0.5}, random_state=rng)
level, amplitude = Exponential().simulate(shape[1:], {"range": 3}, n_samples=2, random_state=rng)
season = (3 + amplitude) * np.sin(2 * np.pi * np.arange(shape[0]) / 12)[:, None, None]
truth = 18 + level + season + anomalies * np.linspace(0.3, 0.9, shape[2])
truth[:, np.add(*np.indices(shape[1:])) < 4] = np.nan

cover = Matern(2.5).simulate(shape[1:], {"range": 3}, n_samples=shape[0], random_state=rng)
cloudy = (cover > np.quantile(cover, 0.8)) & np.isfinite(truth)
months = pd.date_range("2021-01-01", periods=shape[0], freq="MS")
cube = xr.DataArray(np.where(cloudy, np.nan, truth), {"time": months}, ["time", "y", "x"])

# %%
# Choose on hidden cells
# ----------------------
# The imputer hides observed cells under the clouds of other months, and scores each candidate on
# them. Giving each pixel its own seasons cuts the error by about a third.

imputer = LatticeImputer().fit(cube)
print(imputer.summary())

# %%
# Fill
# ----
# The land stays empty, since nothing says what it would have been.

found = imputer.fill(cube)
errors = (found.filled - truth).to_numpy()[cloudy]
inside = np.abs(errors) < 1.96 * found.std.to_numpy()[cloudy]
print(f"{found.n_filled} cells were filled. Left: {found.left}.")
print(f"The RMSE is {np.sqrt(np.mean(errors**2)):.2f}; the 95% intervals hold {inside.mean():.0%}.")

month = cloudy.sum(axis=(1, 2)).argsort()[-4]
limits = {"vmin": np.nanmin(truth[month]), "vmax": np.nanmax(truth[month])}
figure, panels = pyplot.subplots(2, 2, figsize=(9, 5.5), layout="constrained")
maps = {f"{months[month]:%B %Y}, as observed": cube, "Filled": found.filled, "The truth": truth}
for ax, (title, values) in zip(panels.flat, maps.items(), strict=False):
    figure.colorbar(ax.imshow(values[month], **limits), label="°C")
    ax.set_title(title)
figure.colorbar(panels[1, 1].imshow(found.std[month], cmap="magma"), label="°C")
panels[1, 1].set_title("Standard error")
pyplot.show()

# %%
# The cloudiest pixel, with its fills and their 95% limits.

pixel = (slice(None), *np.unravel_index(cloudy.sum(axis=0).argmax(), shape[1:]))
gaps = cloudy[pixel]
figure, ax = pyplot.subplots(figsize=(9, 3), layout="constrained")
ax.plot(months, truth[pixel], ".-", color="0.6", label="the truth")
fills, std = (values.to_numpy()[pixel][gaps] for values in (found.filled, found.std))
ax.errorbar(months[gaps], fills, 1.96 * std, fmt="o", color="C3", markersize=3, label="filled")
ax.set_ylabel("°C")
ax.legend()
pyplot.show()
