"""
A seasonal series
=================

Carbon dioxide at Mauna Loa rises from year to year, and swings with the seasons. We ask whether it
must be differenced, fit a seasonal ARIMA model, and forecast years that were held back. The data
are Keeling and Whorf's, in the public domain, as statsmodels ships them.
"""

# %%
# A few months have no reading. They stay in the series as NaN.

from matplotlib import pyplot
from statsmodels.datasets import co2

from skspatial_spec import LikelihoodEstimator, OLSDetrender, PortmanteauTest, UnitRootTest
from skspatial_spec.models import ARIMA
from skspatial_spec.plotting import ForecastDisplay, ResidualCorrelationDisplay

monthly = co2.load_pandas().data["co2"].resample("MS").mean()
past, held_back = monthly[:"1998"], monthly["1999":]
print(f"{len(past)} months, of which {past.isna().sum()} are missing")

# %%
# Does it return to a trend?
# --------------------------
# The null hypothesis is a unit root: the series wanders, and does not return to a line with fixed
# seasons. Only a small p-value would rule that out.

root = UnitRootTest(detrender=OLSDetrender(1, seasonal=12), n_bootstrap=199, random_state=0)
print(f"p = {root.fit(past).pvalue_:.2f}")

# %%
# Fit and check
# -------------
# So we model differences. The "airline" model takes them from month to month and from year to
# year, with a moving-average term for each. The plot shows the correlation that is left at each
# lag that is tested, as a z-score. One in twenty would leave the band by chance.

fit = LikelihoodEstimator(ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12))).fit(past)
print(fit.summary())
test = PortmanteauTest(fit, n_bootstrap=199, random_state=0).fit(past)
print(f"\nCorrelation left over: p = {test.pvalue_:.2f}")
ResidualCorrelationDisplay.from_estimator(test)
pyplot.show()

# %%
# Forecast
# --------
# The forecast carries the dates on, and its interval widens with the horizon. It starts from the
# steep rise of 1998, and runs a little high.

forecast = fit.forecast(len(held_back))
print(forecast.mean.head(3).round(2))

display = ForecastDisplay.from_estimator(fit, len(held_back), history=60)
display.ax_.plot(held_back.index.to_numpy(), held_back.to_numpy(), "k.", label="held back")
display.ax_.set(xlabel="year", ylabel="CO2 (ppm)")
display.ax_.legend()
pyplot.show()

# sphinx_gallery_thumbnail_number = 2
