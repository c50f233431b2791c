"""What the data show apart from their model: outliers, seasons, unevenness, a better scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage, special, stats

from .._estimators.likelihood import LikelihoodEstimator
from .._field.field import Field
from .._linalg import weighted_sum
from .._precision.posterior import Posterior
from .._spec_tests.cycle import estimate_period
from .._spec_tests.stationarity import StationarityTest
from .._typing import Array

_MOST_OUTLIERS = 20
#: A power of the values is advised if it gains this much log-likelihood in all, and per cell.
_CLEAR_GAIN, _USEFUL_GAIN = 5.4, 0.01
_POWERS = {"reciprocal": -1.0, "logarithm": 0.0, "square root": 0.5, "square": 2.0}
#: A wave of whole period is a season after so many cycles, and any other after so many.
_MIN_SEASONS, _STEADY_CYCLES = 3, 20


def label_of(cell: Sequence[int], labels: list[tuple[str, Array]]) -> str:
    return ", ".join(
        f"{name} = {_spelt(at[k])}" for k, (name, at) in zip(cell, labels, strict=True)
    )


def _spelt(label: object) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto"))
    return f"{label:.7g}" if isinstance(label, float | np.floating) else str(label)


def find_outliers(z: Array, observed: Array, alpha: float) -> list[tuple[tuple[int, ...], float]]:
    """Cells whose leave-one-out residual is too large for the lattice and for its surroundings.

    The bound is Bonferroni's, at half of ``alpha``. A wrong value drags its neighbours' residuals
    the other way, so of cells close together only the worst is named.
    """
    n = int(np.count_nonzero(z))
    if n < 10:
        return []
    # Take each cell's own square out of the scale.
    t = z * np.sqrt((n - 1) / np.maximum(n - z**2, 1e-6 * n))
    side = 2 * round(100 ** (1 / z.ndim) / 2) + 1
    counted = ndimage.uniform_filter(1.0 * (observed & (z != 0)), side, mode="constant")
    local = ndimage.uniform_filter(np.minimum(z**2, 16), side, mode="constant") / np.maximum(
        counted, 1e-9
    )
    # Only clearly uneven surroundings excuse a cell.
    sizes = np.abs(t) / np.sqrt(np.maximum(local / 1.5, 1))
    peaks = (sizes > stats.t.isf(alpha / 4 / n, n - 1)) & (
        np.abs(z) == ndimage.maximum_filter(np.abs(z), 5, mode="constant")
    )
    cells = np.argwhere(peaks)[np.argsort(-np.abs(t[peaks]), kind="stable")]
    return [(tuple(cell), float(t[tuple(cell)])) for cell in cells.tolist()]


def outlier_rows(
    found: list[tuple[tuple[int, ...], float]], field: Field, labels: list[tuple[str, Array]]
) -> list[dict[str, Any]]:
    return [
        {
            "cell": list(cell),
            "z": z,
            "label": label_of(cell, labels),
            "value": float(field.values[cell]),
        }
        for cell, z in found[:_MOST_OUTLIERS]
    ]


def better_scale(posterior: Posterior) -> dict[str, Any] | None:
    """The power of the values (Box and Cox) that the fitted correlation suits best, if not 1."""
    regression = posterior.regression
    y = regression.field.values.reshape(-1)[regression.seen]
    if y.min() < 0 or len(np.unique(y)) < 8:
        return None
    # Zeros are counts too small to be seen, and would otherwise rule out every power.
    shift = 0.0 if y.min() > 0 else float(y[y > 0].min()) / 2
    y = (y + shift) / stats.gmean(y + shift)
    rows = np.array([special.boxcox(y, power) for power in (1.0, *_POWERS.values())])
    rows -= rows.mean(axis=1, keepdims=True)
    squares = weighted_sum(rows, posterior.project(posterior.factor.solve(rows)))
    gains = regression.problem.dof / 2 * np.log(squares[0] / squares[1:])
    best = int(gains.argmax())
    if not gains[best] > max(_CLEAR_GAIN, _USEFUL_GAIN * len(y)):
        return None
    name = list(_POWERS)[best]
    return {
        "name": name,
        "power": _POWERS[name],
        "shift": shift,
        "gain": float(gains[best] / len(y)),
    }


def find_season(
    residuals: Field, labels: list[tuple[str, Array]], known: Any = None
) -> dict[str, Any] | None:
    """A wave of steady phase along a series, or along a cube's last axis."""
    if residuals.ndim == 2 or residuals.shape[-1] < 24:
        return None
    series = residuals.values
    if residuals.ndim > 1:
        # Regions may be out of step, so take the leading pattern's course and not the mean's.
        lines = np.nan_to_num(series).reshape(-1, series.shape[-1])
        lines = lines[:: 1 + len(lines) // 500]
        series = np.linalg.svd(lines - lines.mean(axis=1, keepdims=True), full_matrices=False)[2][0]
    found = estimate_period(series, 2.0, len(series) / _MIN_SEASONS)
    if found.kind != "sinusoid":
        return None
    # A season whose size drifts leaves waves beside the ones that the trend holds.
    for period in [] if known is None else np.ravel(known):
        harmonic = max(round(period / found.value), 1)
        if 0 < round(len(series) * abs(1 / found.value - harmonic / period), 1) <= 2:
            return None
    whole = abs(found.value - round(found.value)) <= max(3 * found.stderr, 2e-3 * found.value)
    if not whole and len(series) < _STEADY_CYCLES * found.value:
        return None
    period = float(round(found.value)) if whole else float(f"{found.value:.6g}")
    return {"period": period, "interval": list(found.interval), "axis": labels[-1][0]}


def describe_change(test: StationarityTest, labels: list[tuple[str, Array]]) -> dict[str, Any]:
    changes = {}
    for kind in test.changes_:
        sides = [
            s for s, n in zip(test.regions_[kind], test.variance_map_.shape, strict=True) if n > 1
        ]
        where = ", ".join(
            f"{name} = {_spelt(at[side.start])} to {_spelt(at[side.stop - 1])}"
            for side, (name, at) in zip(sides, labels, strict=True)
        )
        inside, outside = map(float, test.contrasts_[kind])
        changes[kind] = {
            "pvalue": test.pvalues_[kind],
            "where": where,
            "inside": inside,
            "outside": outside,
        }
    return {"pvalue": test.pvalue_, "misfit": test.misfit_, "changes": changes}


def factor_means(estimator: LikelihoodEstimator, name: str) -> dict[str, Any]:
    found = estimator.adjusted_means(name)
    lists = {key: found[key].tolist() for key in ("means", "stderr", "sed")}
    return {
        "factor": name,
        "levels": [str(level) for level in found.levels],
        **lists,
        "average_sed": found.average_sed,
    }
