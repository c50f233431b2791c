"""The candidates for a lattice of two or more axes."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, stats

from ..._field.field import Field
from ..._summary import format_lag
from ..._trend.design import Design
from ..._trend.layout import is_same
from ...models import (
    ARMA,
    CAR,
    SAR,
    SMA,
    AxisEffects,
    Cepstral,
    Exponential,
    Matern,
    Product,
    Separable,
    SeparableAR,
    SpectralModel,
    Sum,
    WhiteNoise,
)
from ..ranking import CLEARLY_WORSE, TEST_ALL_CELLS, Candidate, Ranking
from .proposal import Proposal, missing_lags

#: Up to so many cells, fits are cheap enough to try each feature on several models.
_SMALL = 1000
#: The level of the test for stripes, and the difference between the z-scores of the two diagonals
#: that suggests rotated anisotropy: when no model fits, and when one does.
_STRIPES_IF_NONE_FITS, _STRIPES = 0.2, 0.01
_ROTATION_IF_NONE_FITS, _ROTATION = 2.0, 3.5
#: An exponential whose nugget is below this wants to be smoother than it can.
_NO_NUGGET = 1e-6
_FOR_LARGE = ("white noise", "SAR by axis", "separable AR + noise", "exponential + nugget")
_SPACE_TIME = "exponential x AR(1) + noise"


def _space_time(space: SpectralModel) -> SpectralModel:
    return Separable(space, ARMA(1, 0))


def defaults(field: Field) -> dict[str, SpectralModel]:
    models: dict[str, SpectralModel] = {
        "white noise": WhiteNoise(),
        "SAR": SAR(),
        "SAR by axis": SAR(isotropic=False),
        "CAR by axis": CAR(isotropic=False),
        "SMA by axis": SMA(isotropic=False),
        "separable AR": SeparableAR(),
        "separable AR + noise": SeparableAR() + WhiteNoise(),
        "exponential + nugget": Exponential(isotropic=False, nugget=True),
    }
    in_time = {_SPACE_TIME: _space_time(Exponential()) + WhiteNoise()} if field.ndim == 3 else {}
    if field.n_observed > TEST_ALL_CELLS:
        return {name: models[name] for name in _FOR_LARGE} | in_time
    models |= in_time
    return models | ({"cepstral, order 2": Cepstral(2)} if field.ndim == 2 else {})


def in_time() -> dict[str, SpectralModel]:
    """For a cube with an axis of time, which is no third direction in space."""
    return {
        "white noise": WhiteNoise(),
        "Matern, new at each time + noise": Separable(Matern(), WhiteNoise()) + WhiteNoise(),
        "separable AR": SeparableAR(),
        _SPACE_TIME: _space_time(Exponential()) + WhiteNoise(),
    }


def proposals(ranking: Ranking, axes: list[str]) -> Iterator[Proposal]:
    field = ranking.fitting.residuals
    none_fits, small = not ranking.settled, field.n_observed <= _SMALL
    leader = ranking.candidates[0]
    named = {c.name: c for c in ranking.candidates}
    plain = [c for c in ranking.candidates if c.portmanteau and not isinstance(c.model, Cepstral)]
    level = _STRIPES_IF_NONE_FITS if none_fits else _STRIPES
    stripes = [_stripes_pvalue(field, axis) for axis in range(field.ndim)]
    # The search may run out of fits, so the clearest stripes come first, on whichever axis.
    for axis in sorted(range(field.ndim), key=stripes.__getitem__):
        effects, label = AxisEffects(axis), axes[axis]
        if _has(leader.model, effects) or stripes[axis] >= level or _is_a_term(ranking, axis):
            continue
        # The stripes may have made another model look best, so simple ones get them too.
        simple = [
            named[n]
            for n in ("SAR", "separable AR", "white noise")
            if n in named and small and not leader.added
        ]
        for base in [leader, *simple]:
            yield (
                f"random effects along {label}",
                f"{base.name} + {_effects_name(axis, label, field.ndim)}",
                base.model + effects,
            )
    if none_fits and _SPACE_TIME in named:
        yield "a smoother Matern", "Matern x AR(1) + noise", _space_time(Matern()) + WhiteNoise()
    if none_fits and leader.name == _SPACE_TIME:
        two = _space_time(Matern(1.5)) + _space_time(Exponential())
        yield "a second scale in space and time", "Matern x AR(1) + exponential x AR(1)", two
    exponential = named.get("exponential + nugget")
    smooth = exponential is not None and exponential.estimator.params_["nugget"] < _NO_NUGGET
    asymmetry = (
        abs(plain[0].zscore((1, 1)) - plain[0].zscore((1, -1))) if plain and field.ndim == 2 else 0
    )
    if asymmetry > (_ROTATION_IF_NONE_FITS if none_fits else _ROTATION):
        if exponential is None or _may_catch_up(exponential, plain[0], field.n_observed):
            yield "rotation", "rotated exponential + nugget", Exponential(nugget=True, rotated=True)
        if smooth:
            yield "rotation", "rotated Matern + nugget", Matern(nugget=True, rotated=True)
    elif none_fits and smooth:
        yield "a smoother Matern", "Matern + nugget", Matern(isotropic=False, nugget=True)
    if not none_fits or (not leader.added and asymmetry > _ROTATION_IF_NONE_FITS and not small):
        return
    if not _has(leader.model, Exponential()):
        yield "a second scale", f"{leader.name} + second scale", leader.model + Exponential()
    if (lags := missing_lags(leader)) and not _is_filtered(leader.model):
        name = f"{leader.name} + lags {' '.join(map(format_lag, lags))}"
        yield "the missing lags", name, _with_lags(leader.model, lags)


def _is_a_term(ranking: Ranking, axis: int) -> bool:
    """Whether a random term already gives each slice along this axis a level of its own."""
    design, field = ranking.fitting.case.residuals.trend.remove, ranking.fitting.given
    slices = np.where(np.isnan(field.values), -1, np.indices(field.shape)[axis]).ravel()
    terms = design.random if isinstance(design, Design) else []
    return any(is_same(term.codes, slices) for term in terms)


def _may_catch_up(candidate: Candidate, rival: Candidate, cells: int) -> bool:
    """Whether mending all of its misfit would bring it near a rival."""
    test = candidate.portmanteau
    return test is None or candidate.bic - 2 * cells * test.misfit_ < rival.bic + CLEARLY_WORSE


def _with_lags(model: SpectralModel, lags: list[tuple[int, ...]]) -> SpectralModel:
    """A symmetric filter at these lags, applied to all but any row or column effects."""
    if isinstance(model, Sum) and isinstance(model.right, AxisEffects):
        return _with_lags(model.left, lags) + model.right
    return model * SMA(neighbours=[[lag] for lag in lags])


def _is_filtered(model: SpectralModel) -> bool:
    return isinstance(model, Product) or (isinstance(model, Sum) and _is_filtered(model.left))


def _has(model: SpectralModel, part: SpectralModel) -> bool:
    pair = isinstance(model, Sum | Product) and (_has(model.left, part) or _has(model.right, part))
    return pair or model == part


def _effects_name(axis: int, label: str, ndim: int) -> str:
    return f"{('row', 'column')[axis] if ndim == 2 else label} effects"


def _stripes_pvalue(field: Field, axis: int) -> float:
    """Small if the slices' means vary more than the slowest waves within the slices do."""
    slices = np.moveaxis(field.standardised()[0], axis, 0)
    if min(slices.shape) < 4:
        return 1.0
    # Differences between neighbouring slices leave out what is smooth across them.
    squares = fft.dctn(np.diff(slices, axis=0), axes=range(1, field.ndim), norm="ortho") ** 2
    low = (
        squares[(slice(None), *(slice(3),) * (field.ndim - 1))]
        .reshape(len(squares), -1)
        .mean(axis=0)
    )
    count = 2 * len(squares) / 3
    return float(stats.f.sf(low[0] / max(low[1:].mean(), 1e-300), count, count * (len(low) - 1)))
