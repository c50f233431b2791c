"""The size of each default test in designs that the papers do not try."""

import warnings

import numpy as np
from common import count, disc, grid, scattered, seed_of, study, table, within
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skspatial_spec import CycleTest, LatticeSpecTest, MarginalTest, OLSDetrender, PortmanteauTest
from skspatial_spec.models import ARFIMA, ARMA, CAR, SAR, SMA, Exponential

LAWS = {"t(5)": stats.t(5), "exponential": stats.expon()}
GAPS = {"20% missing": scattered, "disc": lambda shape: disc(shape[0])}
FIELDS = [
    *(
        (SAR(), 0.2, (20, 20), note)
        for note in ("", "t(5)", "exponential", "detrender", "Pipeline")
    ),
    *((SMA(), 0.2, (20, 20), note) for note in ("", "exponential")),
    (SAR(), 0.24, (20, 20), ""),
    (SAR(), 0.24, (40, 40), ""),
    (CAR(), 0.245, (20, 20), ""),
    (CAR(), 0.245, (40, 40), ""),
    (Exponential(), 5.0, (30, 30), ""),
    (SAR(), 0.2, (10, 10), ""),
    (SAR(), 0.2, (10, 10), "detrender"),
    (SAR(), 0.2, (125, 12), ""),
    (SAR(), 0.15, (10, 10, 10), ""),
    (SAR(), 0.2, (40, 40), "20% missing"),
    (SAR(), 0.2, (40, 40), "disc"),
]
SERIES = [
    *(
        (ARMA(1, 0), 0.5, (200,), note)
        for note in ("", "t(5)", "exponential", "detrender", "Pipeline", "20% missing")
    ),
    (ARMA(1, 0), 0.95, (200,), ""),
    (ARMA(1, 0), 0.95, (1000,), ""),
    (ARMA(1, 0), 0.5, (20,), ""),
    (ARFIMA(), 0.45, (200,), ""),
    (ARFIMA(), 0.45, (1000,), ""),
]


def _share_warned(test, model, coef, shape, options):
    """How many of a few hundred fields draw a warning from the whole fit."""
    rng = np.random.default_rng(seed_of(model, shape))
    fields = model.simulate(
        shape, [coef], innovations=options["innovations"], n_samples=count(200), random_state=rng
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


def _cell(kind, model, coef, shape, note):
    if (kind is MarginalTest and note in LAWS) or (
        kind is CycleTest and (note in GAPS or isinstance(model, ARFIMA))
    ):
        return "n/a"
    test = kind(n_bootstrap=39, detrender=OLSDetrender(2) if note == "detrender" else None)
    if kind is not MarginalTest:
        test.set_params(model=model)
    if note == "Pipeline":
        test = make_pipeline(OLSDetrender(2), test)
    options = {
        "innovations": LAWS.get(note),
        "observed": GAPS[note](shape) if note in GAPS else None,
    }
    cell = within(
        study(
            (model, coef, shape, note), test, model, shape, [coef], replications=1000, **options
        ).rate
    )
    return cell + (
        f", {_share_warned(test, model, coef, shape, options):.0%} warned" if "†" in cell else ""
    )


def _table(title, designs, kinds):
    rows = [
        [
            f"{type(model).__name__}({coef})",
            grid(shape),
            note,
            *(_cell(kind, model, coef, shape, note) for kind in kinds),
        ]
        for model, coef, shape, note in designs
    ]
    return table(title, ["model", "grid", "", *(kind.__name__ for kind in kinds)], rows)


def fields():
    return _table("Fields and cubes", FIELDS, [PortmanteauTest, LatticeSpecTest, MarginalTest])


def series():
    return _table("Series", SERIES, [PortmanteauTest, LatticeSpecTest, MarginalTest, CycleTest])


TABLES = [fields, series]
