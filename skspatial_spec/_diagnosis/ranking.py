"""Fitting, ranking and testing candidates, so that no one of them can cost the report."""

import contextlib
import copy
import dataclasses
import math
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import stats

from .._checks import noting
from .._estimators.common import BaseModelEstimator
from .._fitted.likelihood import LikelihoodModel
from .._precision.fit import Shortcut
from .._precision.neighbours import DENSE_CELLS
from .._progress import ProgressBar
from .._spec_tests.lattice import LatticeSpecTest
from .._spec_tests.model_test import ModelTest
from .._spec_tests.portmanteau import PortmanteauTest
from .._spec_tests.whitening import Whitened
from .._summary import one_line
from .._typing import Array
from .._workers import map_in_order
from ..models import Product, SpectralModel, Sum
from .content import DECISIVE
from .fitting import Fitting

#: Above so many cells, only the best few candidates are tested; above the second, only the best,
#: and by the portmanteau test alone.
TEST_ALL_CELLS, LARGE = 5000, 20_000
#: Above this number of cells, the candidates take long enough to repay starting processes.
_HEAVY = 1500
#: A first bootstrap has this number over alpha of replicates. Its verdict stands if the model fails
#: plainly, or passes at the second number times alpha.
_FEW, _CLEAR_PASS = 5, 3
#: That first bootstrap is tried if the squared correlations are this many times their mean.
_LOOKS_WRONG = 4
#: A difference in BIC that leaves no doubt.
CLEARLY_WORSE = 10
#: On the progress bar, a candidate is one step. The findings take about so many, and each that
#: announces itself counts for so many.
FINDING_STEPS, _ANNOUNCED_STEP = 2, 0.3

TestT = TypeVar("TestT", bound=ModelTest)
JobT = TypeVar("JobT", bound="Entry | Candidate")
ResultT = TypeVar("ResultT")


@dataclass(frozen=True)
class Entry:
    """A model to be fitted."""

    name: str
    model: SpectralModel
    #: Whether the search added it.
    added: bool = False
    #: It enters the ranking only with a BIC below this.
    limit: float = math.inf
    #: Whether it may be tested at once, while its factor is at hand.
    at_once: bool = True
    #: Its estimate on nearly the same data, or that of the model which it extends.
    near: Array | None = dataclasses.field(default=None, compare=False)


@dataclass
class Candidate:
    name: str
    model: SpectralModel
    estimator: BaseModelEstimator
    bic: float
    warnings: list[str]
    #: Whether the search added it.
    added: bool = False
    #: Whether the fit is one of the series' differences.
    integrated: bool = False
    verdict: str = "not tested"
    tried: bool = False
    pvalues: dict[str, float] = dataclasses.field(default_factory=dict)
    portmanteau: PortmanteauTest | None = None

    def zscore(self, lag: tuple[int, ...]) -> float:
        test = self.portmanteau
        return float(test._leads[(test.lags_ == lag).all(axis=1)].sum()) if test else 0.0

    def lags(self, alpha: float) -> list[dict[str, Any]]:
        """Those beyond the Bonferroni bound, the worst first."""
        if (test := self.portmanteau) is None:
            return []
        threshold = stats.norm.isf(alpha / 2 / len(test.zscores_))
        return [
            {
                "lag": test.lags_[k].tolist(),
                "correlation": float(test.correlations_[k]),
                "z": float(test.zscores_[k]),
            }
            for k in np.argsort(-np.abs(test.zscores_), kind="stable")
            if abs(test.zscores_[k]) > threshold
        ]

    def to_dict(self, alpha: float) -> dict[str, Any]:
        fit = self.estimator
        errors = [*fit.stderr_.tolist(), fit.sigma2_stderr_]
        return {
            "name": self.name,
            "model": one_line(self.model),
            "added": self.added,
            "integrated": self.integrated,
            "bic": self.bic,
            "params": fit.params_,
            "stderr": dict(zip(fit.params_, errors, strict=True)),
            "at_edge": fit.at_edge_,
            "verdict": self.verdict,
            "pvalues": self.pvalues,
            "misfit": self.portmanteau and self.portmanteau.misfit_,
            "misfit_bound": self.portmanteau and self.portmanteau.misfit_bound_,
            "lags": self.lags(alpha),
            "warnings": self.warnings,
        }


@dataclass
class Ranking:
    fitting: Fitting
    alpha: float
    #: The parameters that all the tests share.
    options: dict[str, Any]
    verbose: int = 0
    candidates: list[Candidate] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    #: The candidates that the user named. The failure of any other leaves no note.
    named: Collection[str] = ()
    bar: ProgressBar = dataclasses.field(default_factory=partial(ProgressBar, wanted=False))

    def say(self, text: str) -> None:
        self.bar.advance(_ANNOUNCED_STEP, text)
        if self.verbose:
            print(text, file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def guarded(self, failure: str, warned: list[str] | None = None) -> Iterator[None]:
        """Collect warnings, and turn any error into a note."""
        try:
            with noting(self.notes if warned is None else warned), np.errstate(all="ignore"):
                yield
        except Exception as error:
            cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
            self.notes.append(f"{failure} {cause}")

    @property
    def survivor(self) -> Candidate | None:
        return next((c for c in self.candidates if c.verdict == "survives"), None)

    @property
    def settled(self) -> bool:
        """Whether a model survives that is not clearly worse than one that fails."""
        return (
            self.survivor is not None and self.survivor.bic < self.candidates[0].bic + CLEARLY_WORSE
        )

    @property
    def contenders(self) -> list[Candidate]:
        """The survivors that BIC cannot separate from the first of them."""
        survivors = (c for c in self.candidates if c.verdict == "survives")
        return [c for c in survivors if c.bic < self.best.bic + DECISIVE]

    @property
    def best(self) -> Candidate:
        return self.survivor or self.candidates[0]

    def estimate_within(self, model: SpectralModel) -> Array | None:
        """The estimate of the largest candidate that is the first part of a sum or product."""
        while isinstance(model, Sum | Product):
            model = model.left
            for candidate in self.candidates:
                if candidate.model == model:
                    return candidate.estimator.coef_
        return None

    def fit_all(self, entries: Sequence[Entry]) -> list[Candidate | None]:
        """Fit these, and enter those that are within their limits."""
        found: list[Candidate | None] = []
        while rest := entries[len(found) :]:
            self.bar.expect(len(rest) + FINDING_STEPS)
            # The first fit settles which criteria compare, so the others wait for it.
            batch = rest if self.candidates else rest[:1]
            found += self._spread(Ranking._fit_and_test, batch)
            for entry, candidate in zip(batch, found[-len(batch) :], strict=True):
                if candidate is not None and candidate.bic < entry.limit:
                    self.candidates = sorted([*self.candidates, candidate], key=lambda c: c.bic)
        return found

    def _spread(
        self, work: Callable[["Ranking", JobT], ResultT], jobs: Sequence[JobT]
    ) -> list[ResultT]:
        """Share the jobs among the workers. Results and notes keep the jobs' order."""
        # Later jobs are the larger models. They start first, so that the workers end together.
        apart = dataclasses.replace(self, candidates=[], bar=ProgressBar(wanted=False))
        n_jobs, heavy = self.options["n_jobs"], self.fitting.given.n_observed > _HEAVY
        task, outcomes = partial(_with_notes, work, apart), []
        self.bar.advance(0, jobs[-1].name)
        for outcome in map_in_order(task, jobs[::-1], n_jobs, heavy):
            outcomes.append(outcome)
            self.bar.advance(1, jobs[max(len(jobs) - 1 - len(outcomes), 0)].name)
        for job, (_, notes) in zip(jobs, outcomes[::-1], strict=True):
            self.notes += notes * (job.name in self.named or not self.candidates)
        return [result for result, _ in outcomes[::-1]]

    def _fit_and_test(self, entry: Entry) -> Candidate | None:
        candidate = self._fit(entry)
        all_tested = self.fitting.given.n_observed <= TEST_ALL_CELLS
        if candidate and entry.at_once and all_tested and candidate.bic < entry.limit:
            self.test(candidate)
        return candidate

    def _fit(self, entry: Entry) -> Candidate | None:
        name, model = entry.name, entry.model
        self.say(f"Fitting {name}")
        warned: list[str] = []
        with self.guarded(f"{name} was not fitted.", warned):
            # On a small lattice the first candidates are fitted as a user's own call would be.
            small = self.fitting.given.n_observed <= DENSE_CELLS
            in_full = small and not entry.added and entry.near is None
            shortcut = None if in_full else Shortcut(entry.near)
            estimator, bic = self.fitting.fit(model, shortcut)
            if not np.isfinite([bic, *estimator.coef_, *estimator.stderr_]).all():
                raise ValueError("Its likelihood or its standard errors are not finite.")
            integrated = estimator._family_for(self.fitting.given).n_lost > 0
            return Candidate(name, model, estimator, bic, warned, entry.added, integrated)
        return None

    def run(self, kind: type[TestT], candidate: Candidate, **options: Any) -> TestT:
        test = kind(model=candidate.estimator.model, **self.options | options)
        model = self.fitting.model_of(candidate.estimator)
        return test._fit_under(candidate.estimator, model, self.fitting.case)

    def _looks_wrong(self, candidate: Candidate) -> bool:
        """A guess from the innovations' correlations, which decides only how to start testing."""
        model = self.fitting.model_of(candidate.estimator)
        if not isinstance(model, LikelihoodModel):
            return False
        left = Whitened(candidate.estimator, model).correlations()
        return bool(left.cells * left.values @ left.values > _LOOKS_WRONG * len(left.values))

    def _settled(self, kind: type[TestT], candidate: Candidate, briefly: bool) -> TestT:
        """The test, with few replicates if those already leave no doubt of its verdict."""
        few = math.ceil(_FEW / self.alpha) - 1
        if briefly and few < self.options["n_bootstrap"]:
            test = self.run(kind, candidate, n_bootstrap=few)
            if test.null_law_ or _is_plain(test) or test.pvalue_ > _CLEAR_PASS * self.alpha:
                return test
        return self.run(kind, candidate)

    def test(self, candidate: Candidate) -> Candidate:
        self.say(f"Testing {candidate.name}")
        candidate.tried, field = True, self.fitting.given
        with self.guarded(f"{candidate.name} was not tested.", candidate.warnings):
            briefly = field.n_observed > TEST_ALL_CELLS or self._looks_wrong(candidate)
            candidate.portmanteau = self._settled(PortmanteauTest, candidate, briefly)
            pvalues = {"portmanteau": candidate.portmanteau.pvalue_}
            spare = len(candidate.estimator.coef_) + 4 < (field.values.size - 1) // 2
            if spare and field.n_observed <= LARGE and not _is_plain(candidate.portmanteau):
                pvalues["lattice"] = self._settled(LatticeSpecTest, candidate, briefly).pvalue_
            candidate.pvalues = pvalues
            candidate.verdict = "fails" if min(pvalues.values()) <= self.alpha / 2 else "survives"
        return candidate

    def test_leaders(self) -> None:
        cells, leaders = self.fitting.given.n_observed, self.candidates
        if cells > TEST_ALL_CELLS:
            near = [c for c in leaders if c.bic < leaders[0].bic + CLEARLY_WORSE]
            leaders = near[: 3 if cells <= LARGE else 1]
        if waiting := [c for c in leaders if not c.tried]:
            # A worker hands back a copy. It is taken into the candidate that others may hold.
            for candidate, tested in zip(waiting, self._spread(Ranking.test, waiting), strict=True):
                vars(candidate).update(vars(tested))


def _is_plain(test: ModelTest) -> bool:
    """Whether the statistic is twice that of any replicate."""
    null = test.null_distribution_
    return bool(len(null) and test.statistic_ > 2 * null.max())


def _with_notes(
    work: Callable[[Ranking, JobT], ResultT], ranking: Ranking, job: JobT
) -> tuple[ResultT, list[str]]:
    own = dataclasses.replace(ranking, notes=[], fitting=copy.copy(ranking.fitting))
    return work(own, job), own.notes
