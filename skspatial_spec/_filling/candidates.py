"""The models that are tried for filling, and the order in which they are."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar, cast

import numpy as np
from scipy import stats

from .._estimators.likelihood import LikelihoodEstimator
from .._families.kernel import KernelFamily
from .._field.field import as_field
from .._field.timing import calendar_periods
from .._notes import collecting
from .._series.seasons import find_seasons
from .._summary import one_line
from .._trend.terms import TrendTerms
from .._typing import Array, Shape
from ..models import ARIMA, ARMA, Exponential, Matern, Separable, SpectralModel, WhiteNoise
from .errors import signed_root
from .gap_share import warn_of_slope, with_gap_share
from .lattice import Lattice, as_cube
from .patches import Patches
from .pixels import Empirical, find_periods, seasonal_fit
from .predictors import LocalKriging, Piece, PixelKriging, Predictor, WholeKriging
from .trial import Filler, HoldOut
from .windows import gap_depth

#: Up to so many observed cells, every candidate is fitted by the likelihood and kriged whole. For
#: a single model that the user names, far more are affordable.
_SMALL, _SMALL_IF_NAMED = 1000, 20_000
#: Square roots are tried for data that are not negative and have this skewness.
_SKEWED = 1.0
#: From so many times on, each pixel can have a mean and a covariance of its own.
_REPEATS = 12
#: A range far beyond any neighbourhood, which makes the exponential a linear variogram.
_ENDLESS = 1000.0
#: The harmonics of a series' season.
_HARMONICS = 6

P_co = TypeVar("P_co", bound=Predictor, covariant=True)


@dataclass(frozen=True)
class FillCandidate(Generic[P_co]):
    about: str
    model: SpectralModel
    params: dict[str, float]
    predictor: P_co
    #: Whether it is a model of the square roots.
    root: bool

    @property
    def name(self) -> str:
        return self.about + ", on the square-root scale" * self.root


class FillSearch:
    """Fits candidates to a lattice's windows, and enters them in a trial."""

    def __init__(
        self,
        lattice: Lattice,
        windows: Sequence[Piece],
        bounds: tuple[float, float],
        rng: np.random.Generator,
        say: Callable[[str], None],
    ):
        self.lattice, self.windows, self.rng, self.say = lattice, windows, rng, say
        self.trial = HoldOut(windows, bounds, rng, lattice.seam)
        self.failures: list[ValueError] = []
        self._patches: dict[bool, Patches] = {}

    def among(self, models: dict[str, SpectralModel], fitted: Callable[[str], Predictor]) -> Filler:
        """Choose among models that were fitted elsewhere. ``fitted`` finds each by its name."""

        def candidate(name: str, model: SpectralModel, root: bool) -> FillCandidate[Predictor]:
            return FillCandidate(name, model, {}, fitted(name), root)

        return self.trial.filler(self._best(self._each(candidate, models, roots=False)).name)

    def run(
        self, model: SpectralModel | None, gap_share: bool = False
    ) -> tuple[FillCandidate[Predictor], Filler]:
        """Fit the model, or choose one."""
        lattice, most = self.lattice, _SMALL if model is None else _SMALL_IF_NAMED
        local = lattice.ndim in (2, 3) and lattice.survey.n_observed > most and self.trial.possible
        if gap_share:
            self._check_gap_share()
        local |= gap_share
        chosen: FillCandidate[Predictor]
        if model is not None:
            name, model = (
                one_line(model),
                model._with_time_axis(lattice.first if lattice.ndim > 2 else -1),
            )
            chosen = (self._local if local else self._whole)(name, model, False)
            self._enter(chosen)
        else:
            # A candidate's troubles show in its score.
            with collecting():
                choose = self._on_field if lattice.ndim == 2 else self._on_cube
                chosen = choose() if local else self._on_few_cells()
        if gap_share:
            chosen = self._with_gap_share(cast(FillCandidate[LocalKriging], chosen))
        if not self.trial.possible:
            return chosen, Filler(chosen.name, chosen.predictor)
        return chosen, self.trial.filler(chosen.name)

    def _on_field(self) -> FillCandidate[Predictor]:
        models = {
            "rotated Matern + nugget": Matern(nugget=True, rotated=True),
            "two rotated scales": Matern(1.5, rotated=True) + Exponential(rotated=True),
            "linear variogram": Exponential(rotated=True, fixed={"range_major": _ENDLESS}),
        }
        return self._best(self._each(self._local, models))

    def _check_gap_share(self) -> None:
        if self.lattice.ndim != 2:
            need = "is for maps, which have two axes"
        elif not any(window.gaps.any() for window in self.windows):
            need = "needs gaps in the data that are fitted"
        elif not self.trial.possible:
            need = "needs a larger map, since its slope is fitted to cells that are hidden"
        else:
            return
        raise ValueError(f"gap_share=True {need}. Leave it out.")

    def _with_gap_share(self, best: FillCandidate[LocalKriging]) -> FillCandidate[Predictor]:
        predictor = with_gap_share(best.predictor, self.trial, best.root)
        warn_of_slope(predictor.slope, best.root)
        about = f"{best.about}, with the local share of gaps as a covariate"
        params = best.params | {"gap_share": predictor.slope, "gap_width": predictor.width}
        return self._enter(FillCandidate(about, best.model, params, predictor, best.root))

    def _on_cube(self) -> FillCandidate[Predictor]:
        models = {
            "Matern + nugget": Matern(isotropic=False, nugget=True),
            "two separable scales": self._in_time(Matern(1.5, isotropic=False))
            + self._in_time(Exponential()),
        }
        best = self._best(self._each(self._local, models))
        others: list[FillCandidate[Predictor]] = []
        if self.lattice.shape[0] >= _REPEATS:
            with self._attempt():
                others += map(self._enter, self._by_pixel(best))
        return self._best([best, *others])

    def _on_few_cells(self) -> FillCandidate[Predictor]:
        models: dict[str, SpectralModel] = {
            "exponential + nugget": Exponential(isotropic=False, nugget=True),
            "Matern + nugget": Matern(1.5, isotropic=False, nugget=True),
        }
        if self.lattice.ndim == 1:
            models = {f"ARMA({p},{q})": ARMA(p, q) for p, q in ((1, 0), (1, 1), (3, 0))}
            # The likelihood of differences cannot be compared with the others, but its fills can.
            models |= {"ARIMA(1,1,1)": ARIMA(1, 1, 1)} if self.trial.possible else {}
        elif self.lattice.ndim > 2:
            models["separable + noise"] = self._in_time(Exponential()) + WhiteNoise()
        found = self._each(self._whole, models | {"white noise": WhiteNoise()})
        if not self.trial.possible:
            return min(found, key=lambda c: float(c.predictor.estimator.bic(self._field(False))))
        best = self._best(found)
        if self.lattice.ndim == 1 and (seasons := find_seasons(self._field(False), self._calendar)):
            terms = TrendTerms(0, seasonal=[s.period for s in seasons], n_harmonics=_HARMONICS)
            for model, about in ((ARMA(1, 1), "ARMA(1,1)"), (ARIMA(0, 1, 1), "ARIMA(0,1,1)")):
                with self._attempt():
                    found.append(
                        self._enter(self._whole(f"{about} with seasons", model, best.root, terms))
                    )
        return self._best(found)

    def _each(
        self,
        fit: Callable[[str, SpectralModel, bool], FillCandidate[P_co]],
        models: dict[str, SpectralModel],
        roots: bool = True,
    ) -> list[FillCandidate[P_co]]:
        """Skewed data try the first model on both scales, and the rest on the better one."""
        found: list[FillCandidate[P_co]] = []
        trial = self.trial
        amounts = roots and trial.possible and trial.bounds[0] == 0
        skewed = amounts and stats.skew(trial.truth) > _SKEWED
        scales = [False, True] if skewed else [False]
        for about, model in models.items():
            for root in scales:
                with self._attempt():
                    found.append(self._enter(fit(about, model, root)))
            scales = [self._best(found).root] if found and skewed else scales
        if not found:
            raise self.failures[-1]
        return found

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self.failures.append(error)
            self.say(f"a candidate was passed over: {error}")

    def _enter(self, candidate: FillCandidate[P_co]) -> FillCandidate[P_co]:
        if self.trial.possible:
            score = self.trial.enter(candidate.name, candidate.predictor, candidate.root)
            self.say(f"{candidate.name}: RMSE {score['rmse']:.4g}, CRPS {score['crps']:.4g}")
        return candidate

    def _crps(self, candidate: FillCandidate[Predictor]) -> float:
        return self.trial.scores[candidate.name]["crps"]

    def _best(self, candidates: Sequence[FillCandidate[P_co]]) -> FillCandidate[P_co]:
        return min(candidates, key=self._crps)

    def _values(self, root: bool) -> list[Array]:
        return [signed_root(w.values) if root else w.values for w in self.windows]

    def _field(self, root: bool) -> Array:
        """The first window, with the axes of the user's data."""
        return np.moveaxis(self._values(root)[0], 0, self.lattice.first)

    def _whole(
        self, about: str, model: SpectralModel, root: bool, terms: TrendTerms | None = None
    ) -> FillCandidate[WholeKriging]:
        estimator = LikelihoodEstimator(model, detrender=terms)
        estimator._fit_field(as_field(self._field(root)), None, refine=False)
        predictor = WholeKriging(estimator, None, self.lattice.first)
        return FillCandidate(about, model, estimator.params_, predictor, root)

    @cached_property
    def _depth(self) -> float:
        return max(gap_depth(np.isnan(p.values), p.wanted) for p in self.trial.pieces)

    def _patches_of(self, windows: Sequence[Array]) -> Patches:
        # The widest spacing is about as wide as the gaps.
        levels = int(np.clip(math.ceil(math.log2(max(self._depth, 1))) + 1, 3, 7))
        return Patches([as_cube(window) for window in windows], levels, self.rng)

    def _local(
        self, about: str, model: SpectralModel, root: bool, patches: Patches | None = None
    ) -> FillCandidate[LocalKriging]:
        if patches is None and root not in self._patches:
            self._patches[root] = self._patches_of(self._values(root))
        family, first = model._bind(self.lattice.ndim), self.lattice.first
        if isinstance(family, KernelFamily):
            family.warn_of_limits()
        axes: Shape = (1, 2)
        axes = (*axes[:first], 0, *axes[first:]) if family.ndim == 3 else axes
        theta = (patches or self._patches[root]).fit(family, axes)
        params = dict(zip(family.names, theta.tolist(), strict=True))
        return FillCandidate(about, model, params, LocalKriging(family, theta, axes), root)

    @property
    def _calendar(self) -> Sequence[float] | None:
        return None if self.lattice.dates is None else calendar_periods(self.lattice.dates)

    def _by_pixel(self, plain: FillCandidate[LocalKriging]) -> Iterator[FillCandidate[Predictor]]:
        """The model again, on the anomalies from each pixel's own mean and seasons."""
        pieces = self.trial.on_scale(plain.root)
        filled = [plain.predictor.completed(piece) for piece in pieces]
        periods = find_periods(filled[0], self._calendar)
        pairs = zip(pieces, filled, strict=True)
        anomalies = [piece.values - seasonal_fit(cube, periods) for piece, cube in pairs]
        about = f"{plain.about}, with each pixel's {'seasons' if periods else 'mean'}"
        refit = self._local(about, plain.model, plain.root, self._patches_of(anomalies))
        predictor = PixelKriging(plain.predictor, periods, refit.predictor)
        yield FillCandidate(about, refit.model, refit.params, predictor, refit.root)
        empirical = Empirical.of(anomalies, refit.predictor.covariance(pieces[0]))
        predictor = replace(predictor, empirical=empirical)
        yield FillCandidate(
            f"{about} and covariances", refit.model, refit.params, predictor, refit.root
        )

    def _in_time(self, space: SpectralModel) -> SpectralModel:
        return Separable(space, ARMA(1, 0), time_axis=self.lattice.first)
