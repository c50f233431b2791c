"""Tests of scikit-learn kernels: their size, and their power against the wrong smoothness."""

from common import marked, study, table, within
from sklearn.gaussian_process.kernels import RBF, Matern, RationalQuadratic, WhiteKernel

from skspatial_spec import PortmanteauTest, models

SHAPE = (24, 24)
#: The package's own Matern has a free smoothness, so a test can be aimed at that.
AIMED = models.Matern(nugget=True)


def rate(truth, kernel, replications, alternative=None):
    test = PortmanteauTest(kernel, alternative=alternative, n_bootstrap=199)
    return study(repr(truth), test, truth, SHAPE, replications=replications).rate


def size():
    designs = [
        ("RBF, length 2", RBF(2), RBF(), None),
        ("rational quadratic, length 2, alpha 1", RationalQuadratic(2), RationalQuadratic(), None),
        ("Matern 1.5, length 3", Matern(3), Matern(), None),
        ("the same, aimed", Matern(3), Matern(), AIMED),
    ]
    rows = [
        [name, within(rate(truth + WhiteKernel(0.1), 1.0 * kernel + WhiteKernel(), 400, aim), 3, 7)]
        for name, truth, kernel, aim in designs
    ]
    return table("A true kernel, with noise of variance 0.1", ["kernel", "rejected"], rows)


def power():
    rows = []
    designs = [
        (2.5, 0.01, 0.5),
        (2.5, 0.1, 0.5),
        (1.5, 0.01, 0.5),
        (1.5, 0.01, 2.5),
        (0.5, 0.01, 2.5),
    ]
    for nu, noise, wrong, noisy in [
        *((*design, True) for design in designs),
        (0.5, 0.01, 2.5, False),
    ]:
        truth, kernel = Matern(3, nu=nu) + WhiteKernel(noise), 1.0 * Matern(nu=wrong)
        kernel, aim = (kernel + WhiteKernel(), AIMED) if noisy else (kernel, models.Matern())
        rates = (rate(truth, kernel, 100, alternative) for alternative in (None, aim))
        cells = (marked(f"{100 * r:.0f}", r < 0.8) for r in rates)
        rows.append([nu, noise, f"{wrong}, with{'' if noisy else 'out'} noise", *cells])
    header = ["true nu", "true noise", "tested nu", "rejected", "aimed"]
    return table("A Matern of length 3, tested with the wrong smoothness", header, rows)


TABLES = [size, power]
