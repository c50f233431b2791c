"""What the report finds in known series. It needs statsmodels, and Rscript with forecast."""

import subprocess

import numpy as np
import pandas as pd
from statsmodels.datasets import co2

from skspatial_spec import diagnose, forecast

#: Each series' first date and step.
SERIES = {
    "AirPassengers": ("1949", "MS"),
    "UKgas": ("1960", "QS"),
    "Nile": ("1871", "YS"),
    "UKDriverDeaths": ("1969", "MS"),
    "forecast::taylor": ("2000-06-05", "30min"),
}
WEEK = 336


def from_r(name):
    command = ["Rscript", "-e", f"cat(as.numeric({name}))"]
    values = np.array(
        subprocess.run(command, capture_output=True, check=True).stdout.split(), float
    )
    start, step = SERIES[name]
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=step))


def simulated_days():
    days, noise = np.arange(1096), np.random.default_rng(0).normal(size=1096)
    values = 20 + 3 * np.sin(2 * np.pi * days / 365.25) + 2 * (days % 7 > 4) + noise
    return pd.Series(values, pd.date_range("2021", periods=len(days)))


def describe(name, series, **options):
    report = diagnose(series, **options)
    found = report.to_dict()
    print(
        f"{name}: seasons {[row['period'] for row in found['seasons']]}, shifts "
        f"{[row['label'] for row in found['shifts']]}, advice "
        f"{(found['transformation'] or {}).get('name')}, best model {report.best}",
        flush=True,
    )
    return report


def carbon_dioxide(steps=104):
    """Mauna Loa's weekly series bends upwards. The ten origins are two years apart."""
    series, covered = co2.load_pandas().data.co2, []
    for end in len(series) - steps * np.arange(1, 11):
        found, truth = describe("CO2", series[:end]).fill(steps), series[end:][:steps].to_numpy()
        inside = (found.lower[-steps:] <= truth) & (truth <= found.upper[-steps:])
        covered.append(inside[~np.isnan(truth)].mean())
    print(f"Its 95% limits cover {np.mean(covered):.1%}, and {min(covered):.1%} at the worst")


if __name__ == "__main__":
    carbon_dioxide()
    for name in list(SERIES)[:-1]:
        describe(name, from_r(name))
    describe("AirPassengers, logarithm", from_r("AirPassengers"), power=0)
    describe("three years of days", simulated_days())
    demand = from_r("forecast::taylor")
    past, last = demand[:-WEEK], demand.to_numpy()[-WEEK:]
    for method, mean in {
        "the report": describe("taylor", past).fill(WEEK).filled[-WEEK:],
        "forecast": forecast(past, WEEK).median.to_numpy(),
        "the week before": past.to_numpy()[-WEEK:],
    }.items():
        print(f"Its last week by {method}: mean error {np.mean(np.abs(mean / last - 1)):.1%}")
