"""This checkout against an earlier one, and against itself with more threads or workers.

Usage: python releases.py EARLIER_CHECKOUT DATA_FOLDER [section ...]. The folder holds agridat's
uniformity trials as long CSV files (see TRIALS). With no section all of them run, which takes about
a quarter of an hour on two slow cores. Threads and workers are timed by the wall clock, which needs
an idle machine, and all else by the processor's time. It runs on Linux and macOS.
"""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

HERE = Path(__file__).resolve().parents[2]
TRIALS = ("goulden_barley", "wiebe_wheat", "hutchinson_cotton", "mercer_hall_grain")
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
PRELUDE = """
import time, warnings
import numpy as np
from skspatial_spec import *
from skspatial_spec.models import *
warnings.simplefilter("ignore")

def best(function, repeats, clock=time.process_time):
    times = []
    for _ in range(repeats):
        start = clock()
        function()
        times.append(clock() - start)
    print(min(times))

def field(model, shape, coef, gaps=0.0):
    X = model.simulate(shape, coef, random_state=0)
    return np.where(np.random.default_rng(0).random(X.shape) < gaps, np.nan, X)
"""
#: Each job's estimator, the arguments of ``field``, and how often it is timed.
JOBS = {
    "debiased fit, 512 x 512": (
        "DebiasedWhittleEstimator(Exponential())", "Exponential(), (512, 512), [10.0]", 9,
    ),
    "debiased SAR fit, 1000 x 1024": (
        "DebiasedWhittleEstimator(SAR())", "SAR(), (1000, 1024), [0.2]", 3,
    ),
    "Whittle, ARFIMA, 2^20": ("WhittleEstimator(ARFIMA())", "ARFIMA(), 2**20, [0.3]", 9),
    "Whittle, ARMA, 100,000": ("WhittleEstimator(ARMA(1, 1))", "ARMA(1, 1), 10**5, [0.6, 0.3]", 9),
    "LatticeSpecTest, 40 x 40": ("LatticeSpecTest(SAR())", "SAR(), (40, 40), [0.2]", 5),
    "PortmanteauTest, 40 x 40": ("PortmanteauTest(SAR())", "SAR(), (40, 40), [0.2]", 5),
    "the same with 10% gaps": ("PortmanteauTest(SAR())", "SAR(), (40, 40), [0.2], 0.1", 2),
    "asymptotic test, 1000 x 1024": (
        "LatticeSpecTest(SAR(), calibration='asymptotic')", "SAR(), (1000, 1024), [0.2]", 3,
    ),
    "CycleTest, 512": ("CycleTest(method='wald')", "ARMA(), 512, []", 3),
    "likelihood, ARMA, 190": ("LikelihoodEstimator(ARMA(1, 1))", "ARMA(1, 1), 190, [0.6, 0.3]", 9),
    "the same, 100,000 with gaps": (
        "LikelihoodEstimator(ARMA(1, 1))", "ARMA(1, 1), 10**5, [0.7, 0.4], 0.05", 3,
    ),
    "likelihood, 12 x 12": (
        "LikelihoodEstimator(Exponential(nugget=True))", "Exponential(), (12, 12), [3.0]", 9,
    ),
    "the same, 76 x 80": (
        "LikelihoodEstimator(Exponential(nugget=True))", "Exponential(), (76, 80), [3.0]", 1,
    ),
    "the same, 200 x 200 with gaps": (
        "LikelihoodEstimator(Exponential())", "Exponential(), (200, 200), [10.0], 0.2", 1,
    ),
}  # fmt: skip


def run(checkout, *arguments, one_thread=True):
    """Python on these arguments: its seconds by the wall clock and the processor's, and output."""
    environment = {key: value for key, value in os.environ.items() if key not in THREADS}
    environment |= dict.fromkeys(THREADS if one_thread else (), "1")
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=environment | {"PYTHONPATH": str(checkout)},
        cwd=checkout,
        stdout=subprocess.PIPE,
    ) as process:
        output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {arguments}")
    cpu = usage.ru_utime + usage.ru_stime
    return SimpleNamespace(wall=time.perf_counter() - start, cpu=cpu, output=output)


def timings(checkout, code):
    return [float(line) for line in run(checkout, "-c", PRELUDE + code).output.split()]


def command(checkout, trial, one_thread=True):
    arguments = "-m", "skspatial_spec", "check", DATA / f"{trial}.csv", "--format", "json", "-q"
    return run(checkout, *arguments, one_thread=one_thread)


def check():
    with ThreadPoolExecutor(2) as pool:
        runs = [[pool.submit(command, c, trial) for trial in TRIALS] for c in (EARLIER, HERE)]
    for trial, *pair in zip(TRIALS, *runs, strict=True):
        before, after = (future.result() for future in pair)
        old, new = (
            {row["name"]: row["verdict"] for row in json.loads(done.output)["models"]}
            for done in (before, after)
        )
        changes = {n: (old.get(n), new.get(n)) for n in old | new if old.get(n) != new.get(n)}
        print(
            f"check, {trial}: {before.cpu:.1f} s, now {after.cpu:.1f} s, ratio "
            f"{before.cpu / after.cpu:.1f}; changed verdicts: {changes or 'none'}"
        )
    before, after = (
        min(run(checkout, "-m", "skspatial_spec", "--help").cpu for _ in range(2))
        for checkout in (EARLIER, HERE)
    )
    print(f"--help: {before:.2f} s, now {after:.2f} s, a share of {after / before:.2f}")


def separable():
    code = """
model = SeparableAR() + WhiteNoise()
X = field(model, (1000, 1000), [0.8, 0.6, 1.0])
best(lambda: LikelihoodEstimator(model).fit(X), 1)
"""
    (before,), (after,) = (timings(checkout, code) for checkout in (EARLIER, HERE))
    print(f"AR1 x AR1 with a nugget, 1000 x 1000: {before:.1f} s, now {after:.1f} s")


def threads():
    with ExitStack() as stack:
        for state in ("idle", "beside two busy processes"):
            for _ in range(2 * (state != "idle")):
                busy = stack.enter_context(
                    subprocess.Popen([sys.executable, "-c", "while 1: pass"])
                )
                stack.callback(busy.kill)
            one, default = (command(HERE, TRIALS[3], one_thread=k).wall for k in (True, False))
            print(f"check, {state}: one thread {one:.1f} s, default threads {default / one:.2f} x")


def workers():
    jobs = {
        f"{test}, 19,999 replicates": f"{test}(SAR(), n_bootstrap=19_999, n_jobs=k).fit(X)"
        for test in ("LatticeSpecTest", "PortmanteauTest")
    } | {"diagnose, 2,000 plots": "diagnose(trial, n_jobs=k)"}
    code = f"""
from skspatial_spec.io import read_lattice
X, trial = field(SAR(), (40, 40), [0.2]), read_lattice({str(DATA / f"{TRIALS[2]}.csv")!r}).data
"""
    for name, job in jobs.items():
        # Taking turns spreads any drift in the machine's speed over both.
        turns = f"{code}\nfor k in (1, 2) * 3:\n    best(lambda: {job}, 1, time.perf_counter)"
        times = timings(HERE, turns)
        one, two = times[::2], times[1::2]
        rounds = [round(a / b, 2) for a, b in zip(one, two, strict=True)]
        print(f"{name}: {min(one):.1f} s; two workers gain {min(one) / min(two):.2f}, {rounds}")


def others():
    code = "\n".join(
        f"X = field({data})\nbest(lambda: {estimator}.fit(X), {repeats})"
        for estimator, data, repeats in JOBS.values()
    )
    before, after = (timings(checkout, code) for checkout in (EARLIER, HERE))
    for name, old, new in zip(JOBS, before, after, strict=True):
        print(f"{name}: {old:.3f} s, now {new:.3f} s, ratio {old / new:.2f}")


if __name__ == "__main__":
    EARLIER, DATA = (Path(argument).resolve() for argument in sys.argv[1:3])
    sys.stdout.reconfigure(line_buffering=True)
    sections = {f.__name__: f for f in (check, separable, threads, workers, others)}
    for section in sys.argv[3:] or sections:
        sections[section]()
