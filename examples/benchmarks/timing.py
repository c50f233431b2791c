"""Timing on one thread. Import this before numpy."""

import os
import time

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def best_time(function, repeats=5, clock=time.process_time):
    """The shortest of several runs, in seconds, and the last result.

    By default that is the processor's time, which other programs disturb less than the wall clock.
    """
    times = []
    for _ in range(repeats):
        start = clock()
        result = function()
        times.append(clock() - start)
    return min(times), result
