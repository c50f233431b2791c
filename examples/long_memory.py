"""A long-memory series: the Nile's yearly minima, with a forecast."""

import numpy as np
from matplotlib import pyplot

from skspatial_spec import LocalWhittleEstimator, MarginalTest, PortmanteauTest
from skspatial_spec.datasets import load_nile_minima
from skspatial_spec.models import ARFIMA, ARMA
from skspatial_spec.plotting import QQDisplay, SpectrumDisplay

levels = load_nile_minima().data
print(LocalWhittleEstimator().fit(levels).summary(), end="\n\n")

aimed = PortmanteauTest(ARMA(1, 0), alternative=ARFIMA(1, 0), side="greater", random_state=0)
print(f"AR(1), against long memory: p = {aimed.fit(levels).pvalue_}")
test = PortmanteauTest(ARFIMA(), random_state=0).fit(levels)
print(test.summary(), end="\n\n")

forecast, error = test.estimator_.impute(np.append(levels, [np.nan] * 3), return_std=True)
print("The next three years:", forecast[-3:].round(), "give or take", error[-3:].round())

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
SpectrumDisplay.from_estimator(test, levels, ax=left)
QQDisplay.from_estimator(MarginalTest(random_state=0).fit(levels), levels, ax=right)
pyplot.show()
