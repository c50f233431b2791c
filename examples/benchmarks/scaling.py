"""The package against the floor of its own work, and against itself at other sizes.

Usage: python scaling.py [section ...]. With no section, all of them run.
"""

import itertools
import subprocess
import sys
import time
from functools import partial

from timing import best_time  # isort: split

import numpy as np
from scipy import fft
from sklearn.model_selection import GridSearchCV

from skspatial_spec import CycleTest, DebiasedWhittleEstimator, LatticeSpecTest, PortmanteauTest
from skspatial_spec.model_selection import WholeField, pvalue_scorer
from skspatial_spec.models import ARFIMA, ARMA, SAR, SMA, Exponential


def floor():
    def unavoidable():
        rng = np.random.default_rng(0)
        for count in [27] * 37:
            fields = fft.irfft2(fft.rfft2(rng.standard_normal((count, 80, 80))))
            fft.rfft2(fields[:, :40, :40])

    X = SAR().simulate((40, 40), [0.2], random_state=0)
    # A fit teaches the allocator to keep its memory, and the floor must have that gain too.
    DebiasedWhittleEstimator(SAR()).fit(X)
    least = best_time(unavoidable)[0]
    print(f"floor, 999 replicates of 40 x 40: {least:.3f} s")
    for test in (LatticeSpecTest, PortmanteauTest):
        seconds = best_time(lambda test=test: test(SAR(), random_state=0).fit(X))[0]
        print(f"{test.__name__}: {seconds:.3f} s, {seconds / least:.2f} times the floor")
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    seconds = best_time(lambda: PortmanteauTest(SAR(), random_state=0).fit(X))[0]
    print(f"with 10% gaps: {seconds:.3f} s, {seconds / least:.2f} times the floor")


def _growth(name, estimator, model, coef, shapes):
    fields = (model.simulate(shape, coef, random_state=0) for shape in shapes)
    times = [best_time(lambda X=X: estimator.fit(X), 3)[0] for X in fields]
    ratios = ", ".join(f"{b / a:.1f}" for a, b in itertools.pairwise(times))
    print(f"{name}, {shapes}: {', '.join(f'{t:.3f}' for t in times)} s; ratios {ratios}")


def growth():
    sides = [(320, 320), (1000, 1024), (3200, 3200)]
    _growth("debiased SAR fit", DebiasedWhittleEstimator(SAR()), SAR(), [0.2], sides)
    for test in (LatticeSpecTest, PortmanteauTest):
        _growth(test.__name__, test(SAR(), calibration="asymptotic"), SAR(), [0.2], sides)
    test = PortmanteauTest(ARFIMA(1, 0), calibration="asymptotic")
    _growth("PortmanteauTest, ARFIMA(1,d,0)", test, ARFIMA(1, 0), [0.5, 0.3], [10**4, 10**5, 10**6])


def _in_new_process(name, setup, work):
    """Peak memory belongs to a process, so each job gets its own."""
    code = f"""
import time
from skspatial_spec import *
from skspatial_spec.models import *
X = {setup}
start = time.perf_counter()
{work}.fit(X)
seconds = time.perf_counter() - start
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(f"{name}: {{seconds:.2f}} s, peak {{int(peak) / 1024:.0f}} MB")
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def memory():
    for shape, rho in (((4096, 4096), 0.2), ((256, 256, 256), 0.12)):
        for test in ("LatticeSpecTest", "PortmanteauTest"):
            field = f"SAR().simulate({shape}, [{rho}], random_state=0)"
            _in_new_process(f"{test} {shape}", field, f"{test}(SAR(), calibration='asymptotic')")
    for count in (999, 49_999):
        field = "SAR().simulate((40, 40), [0.2], random_state=0)"
        _in_new_process(
            f"{count} replicates", field, f"PortmanteauTest(SAR(), n_bootstrap={count})"
        )


def cycles():
    for method, n in (("lm", 65_536), ("wald", 512), ("lr", 512), ("wald", 2048)):
        for model, coef in ((ARMA(), []), (ARMA(1, 0), [0.5])):
            series = f"{model}.simulate({n}, {coef}, random_state=0)"
            test = CycleTest(model, method, random_state=0)
            _in_new_process(f"{method}, {model}, n = {n}", series, " ".join(repr(test).split()))


def imputation():
    for model, coef in ((SAR(), [0.2]), (Exponential(), [10.0])):
        X = model.simulate((512, 512), coef, random_state=0)
        X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
        fitting, fit = best_time(lambda model=model, X=X: DebiasedWhittleEstimator(model).fit(X), 1)
        filling = best_time(lambda fit=fit, X=X: fit.impute(X), 2)[0]
        print(f"{model}, 512 x 512 with 10% gaps: fit {fitting:.2f} s, impute {filling:.2f} s")


def parallel():
    X = SAR().simulate((40, 40), [0.2], random_state=0)

    grid = {"model": [SAR(), SMA(), SAR(isotropic=False), SMA(isotropic=False)]}
    for inner in (1, 2):
        test = PortmanteauTest(n_bootstrap=4999, n_jobs=inner)
        search = GridSearchCV(
            test, grid, scoring=pvalue_scorer, cv=WholeField(), n_jobs=2, refit=False
        )
        print(
            f"search with n_jobs=2 over tests with n_jobs={inner}: "
            f"{best_time(lambda s=search: s.fit(X), 3, time.perf_counter)[0]:.2f} s"
        )


def workers():
    """By the wall clock, so the machine must be idle. The first turn starts the workers."""
    for shape, count in (((40, 40), 49_999), ((20, 20), 999), ((12, 12), 199)):
        X = SAR().simulate(shape, [0.2], random_state=0)
        for kind in (LatticeSpecTest, PortmanteauTest):
            tests = [kind(SAR(), n_bootstrap=count, n_jobs=k) for k in (1, 2)] * 5
            times = [best_time(partial(t.fit, X), 1, time.perf_counter)[0] for t in tests]
            one, two = min(times[::2]), min(times[1::2])
            print(f"{kind.__name__} {shape}, {count} replicates: {one:.2f} s, gain {one / two:.2f}")


if __name__ == "__main__":
    every = floor, growth, memory, cycles, imputation, parallel, workers
    sections = {f.__name__: f for f in every}
    for section in sys.argv[1:] or sections:
        sections[section]()
