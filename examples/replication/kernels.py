"""Tests of scikit-learn kernels: their size, and their power against the wrong smoothness."""

from common import count, marked, study, table, within
from sklearn.gaussian_process.kernels import RBF, Matern, RationalQuadratic, WhiteKernel

from skspatial_spec import PortmanteauTest, models

SHAPE = (24, 24)


def rate(truth, kernel, replications, alternative=None):
    test = PortmanteauTest(kernel, alternative=alternative, n_bootstrap=199)
    return study(repr(truth), test, truth, SHAPE, replications=replications).rate


def size():
    designs = [
        ("RBF, length 2", RBF(2), RBF(), 300, None),
        ("rational quadratic, length 2", RationalQuadratic(2), RationalQuadratic(), 300, None),
        ("Matern 1.5, length 3", Matern(3), Matern(), 300, None),
        ("the same, aimed", Matern(3), Matern(), 150, models.Matern(nugget=True)),
    ]
    rows = []
    for name, truth, kernel, fields, alternative in designs:
        found = rate(truth + WhiteKernel(0.1), 1.0 * kernel + WhiteKernel(), fields, alternative)
        rows.append([name, count(fields), within(found, 3, 7)])
    return table(
        "A true kernel, with noise of variance 0.1", ["kernel", "fields", "rejected"], rows
    )


def power():
    # The true nu and noise, the tested nu, and whether the tested kernel has noise.
    designs = [
        (2.5, 0.01, 0.5, True),
        (2.5, 0.1, 0.5, True),
        (1.5, 0.01, 0.5, True),
        (1.5, 0.01, 2.5, True),
        (0.5, 0.01, 2.5, True),
        (0.5, 0.01, 2.5, False),
    ]
    rows = []
    for nu, noise, wrong, noisy in designs:
        truth, kernel = Matern(3, nu=nu) + WhiteKernel(noise), 1.0 * Matern(nu=wrong)
        kernel = kernel + WhiteKernel() if noisy else kernel
        # The package's own Matern has a free smoothness, so a test can be aimed at that.
        rates = (rate(truth, kernel, 40, aim) for aim in (None, models.Matern(nugget=noisy)))
        cells = (marked(f"{100 * r:.0f}", r < 0.8) for r in rates)
        rows.append([nu, noise, f"{wrong}, with{'' if noisy else 'out'} noise", *cells])
    header = ["true nu", "true noise", "tested nu", "rejected", "aimed"]
    return table(
        f"A Matern of length 3 with the wrong smoothness, on {count(40)} fields", header, rows
    )


TABLES = [size, power]
