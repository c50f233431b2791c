"""Fitting, ranking and testing candidates, so that no one of them can cost the report."""

import contextlib
import dataclasses
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import stats

from .._checks import noting
from .._estimators.common import BaseModelEstimator
from .._spec_tests.lattice import LatticeSpecTest, half_space
from .._spec_tests.model_test import ModelTest
from .._spec_tests.portmanteau import PortmanteauTest
from .._summary import one_line
from ..models import SpectralModel
from .fitting import Fitting

#: Above so many cells, only the best few candidates are tested; above the second, only the best,
#: and by the portmanteau test alone.
TEST_ALL_CELLS, LARGE = 5000, 20_000
#: A difference in BIC that leaves no doubt.
CLEARLY_WORSE = 10

TestT = TypeVar("TestT", bound=ModelTest)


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
        return float(test.zscores_[(test.lags_ == lag).all(axis=1)].sum()) if test else 0.0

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

    def say(self, text: str) -> None:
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
    def best(self) -> Candidate:
        return self.survivor or self.candidates[0]

    def fit(self, name: str, model: SpectralModel, added: bool = False) -> Candidate | None:
        self.say(f"Fitting {name}")
        warned: list[str] = []
        with self.guarded(f"{name} was not fitted.", warned):
            estimator, bic = self.fitting.fit(model)
            if not np.isfinite([bic, *estimator.coef_, *estimator.stderr_]).all():
                raise ValueError("Its likelihood or its standard errors are not finite.")
            integrated = estimator.family_for(self.fitting.given).n_lost > 0
            return Candidate(name, model, estimator, bic, warned, added, integrated)
        return None

    def enter(self, candidate: Candidate | None) -> None:
        if candidate is not None:
            self.candidates = sorted([*self.candidates, candidate], key=lambda c: c.bic)

    def run(self, kind: type[TestT], candidate: Candidate) -> TestT:
        test = kind(model=candidate.estimator.model, **self.options)
        model = self.fitting.model_of(candidate.estimator)
        return test.fit_under(candidate.estimator, model, self.fitting.case)

    def test(self, candidate: Candidate) -> None:
        self.say(f"Testing {candidate.name}")
        candidate.tried, field = True, self.fitting.given
        with self.guarded(f"{candidate.name} was not tested.", candidate.warnings):
            candidate.portmanteau = self.run(PortmanteauTest, candidate)
            pvalues = {"portmanteau": candidate.portmanteau.pvalue_}
            frequencies = math.prod(len(k) for k in half_space(field.shape))
            if len(candidate.estimator.coef_) + 4 < frequencies and field.n_observed <= LARGE:
                pvalues["lattice"] = self.run(LatticeSpecTest, candidate).pvalue_
            candidate.pvalues = pvalues
            candidate.verdict = "fails" if min(pvalues.values()) <= self.alpha / 2 else "survives"

    def test_leaders(self, most: int | None = None) -> None:
        cells = self.fitting.given.n_observed
        count = None if cells <= TEST_ALL_CELLS else 3 if cells <= LARGE else 1
        for candidate in self.candidates[:count][:most]:
            if not candidate.tried:
                self.test(candidate)
