"""The default tests and the command of this checkout, timed beside those of an earlier one.

Usage: python releases.py EARLIER_CHECKOUT [FILE ...]. With files, ``check`` of each is timed.
Without, the tests of a field are. Times are the processor's, on one thread, on Linux or macOS.
"""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parents[2]
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
TESTS = ("PortmanteauTest", "LatticeSpecTest", "MarginalTest", "StationarityTest")
#: Each lattice, and how often it is timed.
SHAPES = {(20, 25): 3, (40, 50): 2, (140, 143): 1, (1000, 1000): 2}
CODE = """
import time, warnings
import skspatial_spec
from skspatial_spec.models import SAR, Exponential
warnings.simplefilter("ignore")
for model, coef in ((SAR(), 0.2), (Exponential(), 2.0)):
    X = model.simulate({shape}, [coef], random_state=0)
    for name in {tests}:
        # On a large lattice the marginal test's time is that of its replicates.
        count = 9 if name == "MarginalTest" and X.size > 10**5 else 999
        test, times = getattr(skspatial_spec, name)(model=model, n_bootstrap=count), []
        for _ in range({repeats}):
            start = time.process_time()
            test.fit(X)
            times.append(time.process_time() - start)
        print(min(times))
"""


def run(checkout, *arguments):
    """Python on these arguments: its output, and its use of the processor and of memory."""
    environment = os.environ | dict.fromkeys(THREADS, "1") | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, env=environment, cwd=checkout, stdout=subprocess.PIPE) as child:
        output, (_, status, usage) = child.stdout.read(), os.wait4(child.pid, 0)
    if status:
        sys.exit(f"This failed: {arguments}")
    return output, usage


def tests(earlier):
    names = [f"{test} of {model}" for model in ("SAR", "Exponential") for test in TESTS]
    for shape, repeats in SHAPES.items():
        code = CODE.format(shape=shape, tests=TESTS, repeats=repeats)
        before, after = (map(float, run(c, "-c", code)[0].split()) for c in (earlier, HERE))
        for name, old, new in zip(names, before, after, strict=True):
            print(f"{shape}, {name}: {old:.3f} s, now {new:.3f} s, {new / old:.2f} times as long")


def check(earlier, path):
    arguments = "-m", "skspatial_spec", "check", path, "--format", "json", "-q"
    before, after = (run(checkout, *arguments)[1] for checkout in (earlier, HERE))
    old, new = (usage.ru_utime + usage.ru_stime for usage in (before, after))
    memory = after.ru_maxrss / before.ru_maxrss
    print(f"{path.name}: {old:.1f} s, now {new:.1f} s, ratio {old / new:.1f}, memory {memory:.2f}")


if __name__ == "__main__":
    earlier, *files = (Path(argument).resolve() for argument in sys.argv[1:])
    sys.stdout.reconfigure(line_buffering=True)
    for path in files:
        check(earlier, path)
    if not files:
        tests(earlier)
