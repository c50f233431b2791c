"""Tables 5.1 to 5.4 of Hidalgo and Seo (2014) at the 5% level, and further designs."""

import itertools

import numpy as np
from common import beside, grid, numbers, study, table, within

from skspatial_spec import DebiasedWhittleEstimator as Debiased
from skspatial_spec import LatticeSpecTest, OLSDetrender, PortmanteauTest, WhittleEstimator
from skspatial_spec.models import CAR, SAR, SMA

SHAPES = [(20, 20), (20, 40), (40, 40)]
LAG_TWO = SAR(neighbours=[[(2, 0), (0, 2)]])
MODELS = {"SAR": SAR(), "SMA": SMA(), "lag-2 SAR": LAG_TWO}
SIZE_DESIGNS = [
    (name, name, coef)
    for name, coef in [
        ("SMA", 0),
        ("SAR", 0),
        ("SMA", 0.1),
        ("SMA", 0.2),
        ("SAR", 0.1),
        ("SAR", 0.2),
    ]
]
POWER_DESIGNS = [
    (*pair, coef)
    for pair in [("SMA", "SAR"), ("SAR", "SMA"), ("lag-2 SAR", "SAR")]
    for coef in (0.1, 0.2)
]
# A row for each design. Tp, bootstrap and asymptotic martingale test, for each shape in turn.
TABLE_5_1 = numbers("""
4.6 4.3 6.5  4.8 5.2 7.4  5.5 7.8 7.6
4.3 4.7 6.5  4.5 5.7 8.2  5.7 6.8 7.8
5.4 5.0 6.4  4.5 3.7 6.6  4.2 4.4 5.2
4.4 4.4 5.2  4.7 4.8 6.1  5.1 5.2 6.6
4.7 4.6 6.6  6.7 5.3 5.5  4.9 5.0 5.5
3.8 4.8 4.8  5.0 4.4 5.9  5.9 5.5 6.4
""")
TABLE_5_2 = numbers("""
 6.3  5.4  8.8   9.6  7.9 10.2  10.4  8.3  9.4
15.8 21.1 22.5  23.3 29.4 34.2  32.8 56.9 55.6
 4.7  6.6  7.4   5.0  7.1  7.4   4.2  7.7  8.7
32.0 44.3 49.6  54.7 69.5 73.3  83.1 95.5 96.1
20.4  7.0  8.6  36.1  9.0 15.2  54.3 23.1 30.6
92.6 66.2 68.2   100 98.0 98.8   100  100  100
""")
TABLE_5_3 = numbers("""
4.9 5.3 6.2  5.5 4.1 6.4  3.9 5.1 5.5
5.0 4.2 6.5  4.8 5.4 6.2  4.4 4.7 5.6
4.3 3.2 4.6  4.7 4.8 6.4  4.7 6.2 7.7
3.3 2.5 3.9  4.9 4.5 6.4  5.7 4.7 5.6
4.8 5.1 6.7  4.7 4.3 6.3  5.4 3.7 4.7
3.2 4.3 5.4  5.6 5.7 6.8  4.8 3.5 7.2
""")
TABLE_5_4 = numbers("""
 6.1  6.2  7.1   6.0  7.8  8.1   7.3  7.3  9.2
16.7 20.3 23.4  24.6 32.0 35.6  38.7 54.3 57.5
 4.3  7.1  7.0   2.9  5.9  7.4   2.7  7.2  7.5
24.9 42.5 47.0  54.2 68.2 71.4  85.7 93.7 95.1
18.0  7.9  8.8  36.5 12.1 15.9  68.7 23.2 29.5
91.8 58.0 68.2   100 96.8 98.7   100  100  100
""")
HEADER = [
    "Tp",
    "martingale, bootstrap",
    "martingale, asymptotic",
    "debiased, bootstrap",
    "debiased, asymptotic",
]
BANDS = [(3.5, 6.5), (3.5, 6.5), (3, 9), (3.5, 6.5), (3, 9)]


def _default(shape):
    return Debiased if len(shape) > 1 else WhittleEstimator


def _tests(model, detrender, default=Debiased):
    """The three published tests, and the martingale test with the default Whittle estimator."""
    tapered = WhittleEstimator(model, "hann")
    options = {"bootstrap": "iid", "n_bootstrap": 19, "detrender": detrender}
    return [
        LatticeSpecTest(tapered, "tp", **options),
        *(
            LatticeSpecTest(estimator, calibration=calibration, **options)
            for estimator in (tapered, default(model))
            for calibration in ("bootstrap", "asymptotic")
        ),
    ]


def _cells(published, designs):
    for (design, figures), (k, shape) in itertools.product(
        zip(designs, published, strict=True), enumerate(SHAPES)
    ):
        yield *design, shape, [*figures[3 * k : 3 * k + 3], None, None, None]


def _size(title, published, detrender):
    rows = []
    for name, _, coef, shape, figures in _cells(published, SIZE_DESIGNS):
        cells = []
        for test, figure, band in zip(
            _tests(MODELS[name], detrender), figures, BANDS, strict=False
        ):
            result = study((title, name, coef, shape), test, MODELS[name], shape, [coef])
            cell = beside(result, figure, 1000)
            cells.append(cell + ("‡" if "†" in within(result.rate, *band) else ""))
        rows.append([f"{name}({coef})", grid(shape), *cells])
    return table(title, ["model", "grid", *HEADER], rows)


def _power(title, published, detrender):
    rows = []
    for truth, fitted, coef, shape, figures in _cells(published, POWER_DESIGNS):
        tests = [
            *_tests(MODELS[fitted], detrender)[:4],
            PortmanteauTest(Debiased(MODELS[fitted]), bootstrap="iid", detrender=detrender),
        ]
        cells = []
        for test, figure in zip(tests, figures, strict=False):
            warp = {} if test.calibration == "asymptotic" else {"method": "warp", "n_draws": 5}
            label = (title, truth, coef, shape)
            result = study(label, test, MODELS[truth], shape, [coef], replications=1000, **warp)
            cells.append(beside(result, figure, 1000))
        rows.append([f"{truth}({coef}) as {fitted}", grid(shape), *cells])
    return table(title, ["truth, fitted as", "grid", *HEADER[:4], "portmanteau"], rows)


def size():
    return _size("Table 5.1: size", TABLE_5_1, None)


def size_detrended():
    return _size("Table 5.3: size after a quadratic trend", TABLE_5_3, OLSDetrender(2))


def power():
    return _power("Table 5.2: power", TABLE_5_2, None)


def power_detrended():
    return _power("Table 5.4: power after a quadratic trend", TABLE_5_4, OLSDetrender(2))


def further():
    designs = [
        (SAR(isotropic=False), [0.25, 0.1], (20, 20)),
        (SAR(isotropic=False), [0.25, 0.1], (40, 40)),
        (SAR(), [0.2], (21, 21)),
        (SAR(), [0.2], (15, 45)),
        (SMA(), [0.2], (45, 15)),
        (SAR(), [0.1], (12, 12, 12)),
        (SAR(), [0.3], (200,)),
    ]
    rows = []
    for model, coef, shape in designs:
        tests = _tests(model, None, _default(shape))
        results = (study((model, shape), test, model, shape, coef) for test in tests)
        rows.append(
            [
                f"`{model}` {coef}",
                grid(shape),
                *(within(r.rate, *b) for r, b in zip(results, BANDS, strict=True)),
            ]
        )
    return table("Size in further designs", ["model", "grid", *HEADER], rows)


def other_statistics():
    rows = []
    for shape, coef in (((200,), 0.3), ((20, 20), 0.2), ((40, 40), 0.2), ((12, 12, 12), 0.1)):
        cells = []
        for options in (
            {"statistic": "ks"},
            {"statistic": "smooth"},
            {"statistic": "directional", "alternative": SAR(2)},
        ):
            for calibration, band in (("bootstrap", BANDS[1]), ("asymptotic", BANDS[2])):
                test = LatticeSpecTest(
                    _default(shape)(SAR()),
                    calibration=calibration,
                    bootstrap="iid",
                    n_bootstrap=19,
                    **options,
                )
                cells.append(within(study(shape, test, SAR(), shape, [coef]).rate, *band))
        rows.append([f"SAR({coef})", grid(shape), *cells])
    header = [
        f"{name}, {kind}"
        for name in ("KS", "smooth", "directional")
        for kind in ("bootstrap", "asymptotic")
    ]
    return table(
        "Size of the other statistics, with the debiased estimator",
        ["model", "grid", *header],
        rows,
    )


def headline_power():
    rows = []
    for truth, fitted, coef in [
        ("SMA", "SAR", 0.2),
        ("SAR", "SMA", 0.2),
        ("lag-2 SAR", "SAR", 0.1),
    ]:
        model = MODELS[fitted]
        tests = [
            LatticeSpecTest(WhittleEstimator(model, "hann")),
            LatticeSpecTest(Debiased(model)),
        ]
        rates = (
            study(
                truth,
                t.set_params(bootstrap="iid", n_bootstrap=199),
                MODELS[truth],
                (20, 20),
                [coef],
                replications=1000,
            ).rate
            for t in tests
        )
        rows.append([f"{truth}({coef}) as {fitted}", *(f"{100 * rate:.1f}" for rate in rates)])
    header = ["truth, fitted as", "published martingale test", "debiased martingale test"]
    return table(
        "Power at 20 x 20, with a whole bootstrap of 199 in each replication", header, rows
    )


class FromZero(LatticeSpecTest):
    """The test with the second axis's frequencies running from 0 to 2 pi."""

    def _procedure(self, case):
        procedure = super()._procedure(case)
        mesh = procedure.positions.reshape(procedure.grid_shape)
        procedure.positions = np.roll(mesh, -((mesh.shape[1] - 1) // 2), axis=1).ravel()
        return procedure


def signs():
    """Table 5.2 at 20 x 20, with either sign of the coefficient and either start of axis 1."""
    rows = []
    for (truth, fitted, coef), figures in zip(POWER_DESIGNS, TABLE_5_2, strict=True):
        if coef != 0.2 and truth != "lag-2 SAR":
            continue
        for process, figure in zip(("tp", "martingale"), figures, strict=False):
            cells = []
            for kind, sign in itertools.product((LatticeSpecTest, FromZero), (1, -1)):
                test = kind(WhittleEstimator(MODELS[fitted], "hann"), process, bootstrap="iid")
                design = MODELS[truth], SHAPES[0], [sign * coef]
                label = ("Table 5.2: power", truth, sign * coef, SHAPES[0])
                result = study(label, test, *design, replications=1000, method="warp", n_draws=5)
                cells.append(beside(result, figure, 1000))
            rows.append([f"{truth}({coef}) as {fitted}", process, *cells])
    header = ["as stated", "sign reversed", "axis 1 from 0", "both"]
    return table("Power at 20 x 20", ["truth, fitted as", "process", *header], rows)


def directions():
    """Examples 1 and 2, by one-sided tests of white noise along the printed l and along -l."""
    rows = []
    for example, model, coef in ((1, CAR(), 0.05), (2, SAR(), 0.025)):
        spectrum = model.spectral_density(np.array([[0.0, 0.0], [np.pi / 2] * 2]), [1e-6])
        slope = np.log(spectrum[0] / spectrum[1]) / 2e-6
        cells = []
        for factor in (-2, 2):
            test = LatticeSpecTest(
                statistic="directional",
                alternative=lambda points, factor=factor: factor * np.cos(points).sum(axis=1),
                side="greater",
                calibration="asymptotic",
            )
            result = study(example, test, model, (20, 20), [coef], replications=1000)
            cells.append(f"{100 * result.rate:.1f}")
        rows.append([example, f"{type(model).__name__}({coef})", -2, f"{slope:+.2f}", *cells])
    header = ["Example", "truth", "printed c", "true c", "power as printed", "power if reversed"]
    return table("The direction c (cos x + cos y), and one-sided power at 20 x 20", header, rows)


TABLES = [
    size,
    size_detrended,
    further,
    other_statistics,
    power,
    power_detrended,
    headline_power,
    signs,
    directions,
]
