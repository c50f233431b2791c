"""The size of each default test in designs that the papers do not try."""

import warnings
from functools import cache, partial

import numpy as np
from common import count, disc, grid, scattered, seed_of, study, table, within
from designs import Uneven, even_noise
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from whitened import rates

from skspatial_spec import CycleTest, LatticeSpecTest, MarginalTest, OLSDetrender, PortmanteauTest
from skspatial_spec.models import ARFIMA, ARMA, CAR, SAR, SMA, Exponential, Matern, SeparableAR

#: Small fields, and series with gaps, go through the likelihood fit, which is dearer.
REPLICATIONS, EXACT, CLOSER, MARGINAL = 2000, 400, 1500, 4000
LAWS = {"t(5)": stats.t(5), "exponential": stats.expon()}
GAPS = {
    "20% missing": scattered,
    "50% missing": lambda shape: scattered(shape, 0.5),
    "disc": lambda shape: disc(shape[0]),
}
#: Trends that an earlier step removes, of which the test is not told.
STEPS = {
    "Pipeline": OLSDetrender(2),
    "Pipeline, degree 5": OLSDetrender(5),
    "Pipeline, row and column effects": OLSDetrender(0, row_effects=True, col_effects=True),
    "Pipeline, 12 seasons": OLSDetrender(1, seasonal=12),
}
FIELDS = [
    *(
        (SAR(), 0.2, (20, 20), note)
        for note in ("", *LAWS, "detrender", "Pipeline", "Pipeline, degree 5")
    ),
    (SAR(), 0.2, (20, 20), "Pipeline, row and column effects"),
    (SeparableAR(), (0.5, 0.3), (28, 7), "Pipeline, row and column effects"),
    *((SMA(), 0.2, (20, 20), note) for note in ("", "exponential")),
    *((SAR(), 0.24, (20, 20), note) for note in ("", "exponential")),
    (SAR(), 0.24, (40, 40), ""),
    (CAR(), 0.245, (20, 20), ""),
    (CAR(), 0.245, (40, 40), ""),
    (Exponential(), 5.0, (30, 30), ""),
    (Matern(1.5), 5.0, (30, 30), ""),
    (SAR(), 0.2, (10, 10), ""),
    (SAR(), 0.2, (10, 10), "detrender"),
    (SAR(), 0.2, (125, 12), ""),
    (SAR(), 0.15, (10, 10, 10), ""),
    *((SAR(), 0.2, (40, 40), note) for note in ("20% missing", "disc")),
    (Exponential(), 5.0, (30, 30), "50% missing"),
    # Here the default calibration is asymptotic.
    (SAR(), 0.2, (320, 320), "exponential"),
]
SERIES = [
    *(
        (ARMA(1, 0), 0.5, (200,), note)
        for note in ("", *LAWS, "detrender", "Pipeline", "20% missing")
    ),
    (ARMA(1, 0), 0.5, (60,), "Pipeline, 12 seasons"),
    (ARMA(1, 0), 0.5, (20,), ""),
    *((ARMA(1, 0), 0.95, (200,), note) for note in ("", "50% missing")),
    (ARMA(1, 0), 0.95, (1000,), ""),
    (ARMA(1, 0), 0.99, (200,), ""),
    # Smooth series. The first is about the fit to US quarterly unemployment.
    *((ARMA(2, 0), (1.65, -0.69), (200,), note) for note in ("", "20% missing")),
    (ARMA(1, 1), (0.9, 0.5), (200,), ""),
    (ARMA(0, 1), -0.95, (200,), ""),
    *((ARFIMA(), 0.45, (n,), "") for n in (64, 200, 1000)),
]
DESIGNS = FIELDS + SERIES


def _share_warned(test, model, coef, shape, options):
    """How many of a few hundred fields draw a warning from the whole fit."""
    rng = np.random.default_rng(seed_of(model, shape))
    fields = model.simulate(
        shape, coef, innovations=options["innovations"], n_samples=count(200), random_state=rng
    )
    warned = 0
    for X in fields:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            clone(test).fit(
                X if options["observed"] is None else np.where(options["observed"], X, np.nan)
            )
        warned += bool(caught)
    return warned / len(fields)


def _is_exact(design):
    _, _, shape, note = design
    return note in GAPS or (len(shape) > 1 and np.prod(shape) < 10_000)


def _simulated(truth, design, rng):
    model, coef, shape, note = design
    if note in LAWS:
        return model.simulate(shape, coef, innovations=LAWS[note], random_state=rng)
    return clone(STEPS[note]).fit_transform(truth(rng)) if note in STEPS else truth(rng)


@cache
def _exact_rates(index):
    model, coef, shape, note = design = DESIGNS[index]
    kinds = [PortmanteauTest, LatticeSpecTest, CycleTest][: 2 + (len(shape) == 1)]
    truth = Uneven(model, coef, shape, even_noise, GAPS[note](shape) if note in GAPS else None)
    detrender = OLSDetrender(2) if note == "detrender" else None
    truth = partial(_simulated, truth, design)
    return dict(
        zip(
            kinds,
            rates(
                design,
                model,
                truth,
                EXACT // (1 + (len(shape) > 1 and np.prod(shape) > 600)),
                kinds,
                detrender=detrender,
            ),
            strict=True,
        )
    )


def _cell(kind, design):
    model, coef, shape, note = design
    if kind is CycleTest and isinstance(model, ARFIMA):
        return "n/a"
    test = kind(n_bootstrap=19, detrender=OLSDetrender(2) if note == "detrender" else None)
    if kind is not MarginalTest:
        test.set_params(model=model)
        if _is_exact(design):
            return within(_exact_rates(DESIGNS.index(design))[kind], 3, 7)
    if note in STEPS:
        test = make_pipeline(STEPS[note], test)
    options = {
        "innovations": LAWS.get(note),
        "observed": GAPS[note](shape) if note in GAPS else None,
    }
    number = MARGINAL if kind is MarginalTest else REPLICATIONS
    if kind is not MarginalTest and np.prod(shape) > 10_000:
        number = EXACT
    rate = study(design, test, model, shape, coef, replications=number, **options).rate
    cell = within(rate) if kind is MarginalTest else within(rate, 3, 7)
    return cell + (
        f", {_share_warned(test, model, coef, shape, options):.0%} warned" if "†" in cell else ""
    )


def _name(model, coef):
    names = [name for name in model.coef_names() if name != "nu"]
    values = ", ".join(f"{name} {x:g}" for name, x in zip(names, np.ravel(coef), strict=True))
    return f"{type(model).__name__}{' 3/2' if isinstance(model, Matern) else ''}: {values}"


def _table(title, designs, kinds):
    rows = []
    for design in designs:
        model, coef, shape, note = design
        rows.append([_name(model, coef), grid(shape), note, *(_cell(k, design) for k in kinds)])
        print(rows[-1], flush=True)
    return table(title, ["model", "grid", "", *(kind.__name__ for kind in kinds)], rows)


def fields():
    return _table("Fields and cubes", FIELDS, [PortmanteauTest, LatticeSpecTest])


def closer():
    """The smallest and the worst of the designs that reject too often, with many more fields."""
    rows = []
    for model, coef, side in ((SAR(), 0.2, 10), (SAR(), 0.24, 20)):
        truth = Uneven(model, coef, (side, side), even_noise)
        found = rates(("closer", model, coef, side), model, truth, CLOSER)
        rows.append([_name(model, coef), grid(truth.shape), *(within(x, 3, 7) for x in found)])
    header = ["model", "grid", "PortmanteauTest", "LatticeSpecTest"]
    return table(f"Two of those designs, on {count(CLOSER):,} other fields", header, rows)


def series():
    return _table("Series", SERIES, [PortmanteauTest, LatticeSpecTest, CycleTest])


def marginal():
    designs = [design for design in DESIGNS if design[3] not in LAWS]
    return _table("The marginal test of the values", designs, [MarginalTest])


TABLES = [fields, closer, series, marginal]
