"""A model of one's own: the wheat's columns share a smooth pattern, under white noise."""

import numpy as np
from matplotlib import pyplot

from skspatial_spec import LatticeSpecTest, OLSDetrender
from skspatial_spec.datasets import load_wheat
from skspatial_spec.models import CustomModel, WhiteNoise
from skspatial_spec.plotting import ProcessDisplay


def covariance(lags, along, across):
    """Exponential along axis 0, and Gaussian across it."""
    return np.exp(-np.abs(lags[:, 0]) / along - (lags[:, 1] / across) ** 2)


model = CustomModel(covariance=covariance, coefficients={"along": (0.2, 40, 3), "across": (0.2, 5)})
test = LatticeSpecTest(
    model + WhiteNoise(), detrender=OLSDetrender(2), n_bootstrap=199, random_state=0
)
print(test.fit(load_wheat().data).summary())
ProcessDisplay.from_estimator(test)
pyplot.show()
