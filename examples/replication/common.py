"""What the studies share: seeds, rates and Markdown tables."""

import warnings
import zlib

import numpy as np
from joblib import Parallel, delayed

from skspatial_spec import rejection_rate

#: run.py scales every number of replications by this.
SCALE = 1.0


def count(replications):
    return max(4, round(replications * SCALE))


def seed_of(*labels):
    """A seed that follows from a design's description, so that none is chosen."""
    return zlib.crc32(repr(labels).encode())


def study(label, test, *truth, replications=2000, **options):
    """A study of one design. Tests that share a label see the same fields."""
    return rejection_rate(
        test,
        *truth,
        n_replications=count(replications),
        n_jobs=-1,
        random_state=seed_of(label),
        **options,
    )


def _quietly(function, seeds):
    warnings.simplefilter("ignore")
    return [function(np.random.default_rng(seed)) for seed in seeds]


def repeat(label, function, replications):
    """Stack ``function(rng)`` over independent generators."""
    seeds = np.random.SeedSequence(seed_of(label)).spawn(count(replications))
    jobs = (delayed(_quietly)(function, seeds[k : k + 25]) for k in range(0, len(seeds), 25))
    return np.array([row for rows in Parallel(-1)(jobs) for row in rows], dtype=float)


def marked(text, flag):
    return f"**{text}**†" if flag else text


def within(rate, low=3.5, high=6.5):
    """A rate in percent, marked if it leaves the band."""
    return marked(f"{100 * rate:.1f}", not low <= round(100 * rate, 1) <= high)


def beside(result, published, their_replications=None, points=None, rate=None):
    """Our rate with the paper's in brackets, marked if they differ.

    They differ if they are more than so many points apart or, without that, more than 2.58
    standard errors of their difference.
    """
    rate = result.rate if rate is None else rate
    if published is None:
        return f"{100 * rate:.1f}"
    if points is None:
        mean = (rate + published / 100) / 2
        points = 258 * np.sqrt(
            mean * (1 - mean) * (1 / len(result.pvalues) + 1 / their_replications)
        )
    return marked(f"{100 * rate:.1f} ({published:g})", abs(100 * rate - published) > points + 1e-9)


def grid(shape):
    return " x ".join(map(str, np.atleast_1d(shape)))


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return f"**{title}**\n\n" + "".join(
        "| " + " | ".join(map(str, line)) + " |\n" for line in lines
    )


def numbers(text):
    """Rows of published figures. A dash stands for a cell that cannot be read."""
    return [
        [None if cell == "-" else float(cell) for cell in line.split()]
        for line in text.strip().splitlines()
    ]


def scattered(shape, share=0.2):
    return np.random.default_rng(seed_of(shape, share)).random(shape) >= share


def disc(n):
    axis = np.arange(n) - (n - 1) / 2
    return np.hypot(axis[:, None], axis) <= n / 2
