"""A small model of a series, fitted on a grid of its coefficients and not by a search."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from .._families.family import Family
from .._field.field import Field
from .._precision.choice import choose_solver
from .._precision.fit import mask_of
from .._precision.posterior import Posterior
from .._precision.regression import Regression
from .._trend.design import Design
from .._typing import Array

#: The moving-average coefficient of ARIMA(0,1,1), from smoother than a random walk to white noise.
LOCAL_LEVEL = [(value,) for value in (0.4, 0.15, 0, -0.2, -0.4, -0.6, -0.75, -0.88, -0.98)]


class CoefficientGrid:
    """The restricted likelihood at each row of coefficients. Rows are equally likely a priori."""

    def __init__(
        self,
        field: Field,
        design: Design,
        family: Family,
        thetas: Iterable[object],
        optional: Array | None = None,
    ):
        self.thetas = np.array(list(thetas), float)
        self.solver = choose_solver("auto", family, mask_of(field))
        self.regression = regression = Regression(field, design, self.solver, True)
        #: Minus twice the log-likelihoods. They compare across models whose trends and differences
        #: together remove the same terms.
        self.deviances = np.empty(len(self.thetas))
        #: By how much the ``optional`` regressor would lower each.
        self.gains = np.zeros(len(self.thetas))
        problem, size = regression.problem, len(regression.problem.rows)
        rows = problem.rows if optional is None else np.vstack([problem.rows, optional])
        for k, (products, logdet) in enumerate(self.solver.products(self.thetas, rows)):
            profile = problem.profile(products[:size, :size], logdet)
            self.deviances[k] = -2 * regression.log_likelihood(profile) - regression.volume
            if optional is not None:
                parts = (profile.combinations @ products[:size, size]) ** 2
                # Nothing is left of it if the trend or the differences already hold it.
                if (left := products[size, size] - parts[:-1].sum()) > 1e-9 / field.n_observed:
                    self.gains[k] = -problem.dof * np.log(max(1 - parts[-1] / left, 1e-12))

    @property
    def weights(self) -> Array:
        """The posterior probability of each row."""
        return special.softmax(-self.deviances / 2)

    @property
    def bic(self) -> float:
        size = self.solver.family.n_estimated
        return float(self.deviances.min() + size * np.log(self.regression.problem.dof))

    def posterior(self, row: int) -> Posterior:
        return Posterior(self.solver, self.regression, self.thetas[row])
