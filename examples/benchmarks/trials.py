"""Random terms: many lines on a large trial, and an alpha design beside lme4 with pbkrtest.

The second needs Rscript with lme4, pbkrtest and emmeans.
"""

import shutil
import subprocess
from pathlib import Path

from timing import best_time  # isort: split

import numpy as np

from skspatial_spec import LikelihoodEstimator
from skspatial_spec.models import SeparableAR

ALPHA = Path(__file__).parents[2] / "tests" / "estimators" / "john_alpha.csv"
PEER = f"""
suppressMessages({{library(lme4); library(pbkrtest); library(emmeans)}})
d <- read.csv("{ALPHA.as_posix()}", stringsAsFactors = TRUE)
once <- function() {{
  big <- lmer(yield ~ gen + rep + (1 | rep:block), d)
  KRmodcomp(big, lmer(yield ~ rep + (1 | rep:block), d))
}}
cat(min(replicate(5, sum(system.time(once())[1:2]))))
"""


def many_lines():
    rng = np.random.default_rng(0)
    gen = rng.permutation(np.arange(2000) % 1000).reshape(40, 50)
    X = SeparableAR().simulate((40, 50), [0.5, 0.6], random_state=0) + rng.normal(size=1000)[gen]
    for solver in ("auto", "dense"):
        plain = LikelihoodEstimator(SeparableAR(), solver=solver)
        mixed = LikelihoodEstimator(SeparableAR(), solver=solver, random=["gen"])
        rounds = 3 if solver == "auto" else 1
        without = best_time(lambda fit=plain: fit.fit(X), rounds)[0]
        random = best_time(lambda fit=mixed: fit.fit(X, exog={"gen": gen}), rounds)[0]
        print(
            f"{mixed.solver_}: {random:.2f} s with 1,000 random lines, {without:.3f} s without",
            end="",
        )
        print(f" ({random / without:.1f} times; {mixed.n_iter_} and {plain.n_iter_} steps)")


def alpha_design():
    _, _, rep, block, gen, y = np.loadtxt(ALPHA, str, delimiter=",", skiprows=1).T
    fit = LikelihoodEstimator(terms=["gen", "rep"], random=["rep:block"])
    exog = {"rep": rep, "block": block, "gen": gen}
    ours = best_time(lambda: fit.fit(y.astype(float), exog=exog).anova())[0]
    theirs = float(subprocess.run(["Rscript", "-e", PEER], capture_output=True, check=True).stdout)
    print(f"Fit and F test of an alpha design: {ours:.3f} s against {theirs:.3f} s", end="")
    print(f" ({theirs / ours:.1f} times as fast)")


if __name__ == "__main__":
    many_lines()
    if shutil.which("Rscript"):
        alpha_design()
