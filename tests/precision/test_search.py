"""No fit ends below a model that is nested in it, or below that of another solver."""

from pathlib import Path

import numpy as np
import pytest

from skspatial_spec import DebiasedWhittleEstimator, LikelihoodEstimator, OLSDetrender
from skspatial_spec import models as m

NESTED = [
    (m.WhiteNoise(), m.SAR(), m.SAR(isotropic=False)),
    (m.WhiteNoise(), m.CAR(), m.CAR(isotropic=False)),
    (m.WhiteNoise(), m.SMA(), m.SMA(isotropic=False)),
    (m.WhiteNoise(), m.SeparableAR(), m.SeparableAR() + m.WhiteNoise()),
    (m.WhiteNoise(), m.Exponential(), m.Exponential(isotropic=False, nugget=True)),
]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("chain", NESTED, ids=lambda chain: repr(chain[1]))
@pytest.mark.parametrize("layout", ["diagonal checks", "random checks", "replicated"])
def test_a_larger_model_fits_no_worse(chain, layout, rng):
    # Diagonal checks are never neighbours, so the likelihood is flat at white noise.
    rows, columns = np.indices((9, 10))
    checks = (rows + columns) % 3 == 0 if layout == "diagonal checks" else rng.random((9, 10)) < 0.3
    names = np.where(checks, -1 - rows % 2, 10 * rows + columns)
    names = rng.permutation(90).reshape(9, 10) // 3 if layout == "replicated" else names
    X, exog = rng.normal(size=(9, 10)), {"gen": names.astype(str)}
    fits = [LikelihoodEstimator(k, detrender=OLSDetrender(2)).fit(X, exog=exog) for k in chain]
    assert np.diff([fit.log_likelihood_ for fit in fits]).min() > -0.01


@pytest.mark.parametrize("seed", range(6))
def test_a_signal_in_noise_is_not_left_at_white_noise(seed):
    model = m.SAR() + m.WhiteNoise()
    X = model.simulate((60, 60), [0.22, 1.0], random_state=seed)
    assert DebiasedWhittleEstimator(model).fit(X).coef_[0] == pytest.approx(0.22, abs=0.03)


@pytest.mark.parametrize(
    ("solver", "turns"), [("kronecker", 0), ("mirror", 1), ("dense", 2), ("dense", 3)]
)
def test_every_solver_finds_the_long_range_under_a_large_nugget(solver, turns):
    # Nearest neighbours see only the optimum at (-0.28, 0.92), which is 13 lower.
    path = Path(__file__).parents[1] / "data" / "piepho_barley.csv"
    table = np.genfromtxt(path, delimiter=",", skip_header=1)
    X = np.rot90(table[:, 2].reshape(36, 30), turns)
    model = m.SeparableAR() + m.WhiteNoise()
    fit = LikelihoodEstimator(model, detrender=OLSDetrender(2), solver=solver).fit(X)
    assert fit.solver_ == solver
    assert fit.log_likelihood_ == pytest.approx(-3011.64, abs=0.01)
