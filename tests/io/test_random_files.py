"""Random fields in random layouts come back as they were, or are refused."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skspatial_spec.io import read_lattice


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_field(rng):
    shape = pick(rng, rng.integers(6, 25, 2), rng.integers(6, 25, 2), rng.integers(14, 90, 1))
    noise = rng.standard_normal(shape)
    field = pick(
        rng,
        noise,
        (4 + noise).round(2),
        (5000 + 900 * noise).round(1),
        1e-7 * noise,
        rng.poisson(pick(rng, 2, 30), shape).astype(float),
        noise.cumsum(0).round(3),
    )
    gaps = rng.random(shape) < pick(rng, 0, 0.05, 0.3)
    # A line with no value at all may leave no trace in a file.
    gaps[(0,) if field.ndim == 1 else (slice(None), 1)] = gaps[1] = gaps[-1] = False
    return np.where(gaps, np.nan, field)


def random_labels(rng, n, dated):
    k = np.arange(n)
    numbers = [k, k + 1, 1990 + k, 2.5 * k - 5, (40 + k / 12).round(4), [f"P{i + 1}" for i in k]]
    dates = pd.date_range("2019-12-20", periods=n, freq=pick(rng, "D", "W", "MS", "QE"))
    form = pick(rng, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y-%m-%dT%H:%M")
    return np.asarray(dates.strftime(form) if dated else pick(rng, *numbers))


def random_table(rng, field):
    """A frame, and whether to write its header and its index."""
    dated = rng.random() < 0.3
    labels = [random_labels(rng, n, dated and k == 0) for k, n in enumerate(field.shape)]
    if field.ndim == 2 and rng.random() < 0.5:
        frame = pd.DataFrame(field, *labels).rename_axis(pick(rng, None, "row", "plot"))
        header = rng.random() < 0.8
        return frame, header, rng.random() < 0.7
    names = pick(rng, ["row", "col"], ["y", "x"], ["lat", "lon"], ["Reihe", "Spalte"])
    if field.ndim == 1:
        names = [pick(rng, "t", "time", "date", "when")]
    nodes = np.indices(field.shape).reshape(field.ndim, -1)
    frame = pd.DataFrame({name: at[k] for name, at, k in zip(names, labels, nodes, strict=True)})
    frame[pick(rng, "value", "kg", "z")] = field.ravel()
    if rng.random() < 0.3:
        frame.insert(
            pick(rng, 0, field.ndim), "remark", rng.choice(["ok", "wet, late"], field.size)
        )
    if names != ["when"]:
        frame = frame.dropna() if rng.random() < 0.5 else frame
        frame = frame.sample(frac=1, random_state=rng) if rng.random() < 0.5 else frame
    return frame, True, rng.random() < 0.2


def write_random_file(rng, path):
    field = random_field(rng)
    frame, header, index = random_table(rng, field)
    if rng.random() < 0.1:
        with path.open("wb") as stream:
            corner = {"startrow": pick(rng, 0, 2), "startcol": pick(rng, 0, 1)}
            frame.to_excel(stream, header=header, index=index, engine="openpyxl", **corner)
        # A workbook keeps 16 digits.
        return np.vectorize(lambda x: float(f"{x:.16g}"))(field)
    sep, decimal = pick(rng, ",.", ";,", "\t.", "\t,", "|.", " .")
    blank = "NA" if sep == " " else pick(rng, "", "NA", "nan", "-")
    text = frame.to_csv(sep=sep, decimal=decimal, na_rep=blank, header=header, index=index)
    text = (
        pick(rng, "", "", "# made up\n", "Harvest\n\n") + text + pick(rng, "", "\nSource: ours\n")
    )
    path.write_bytes(
        text.replace("\n", pick(rng, "\n", "\r\n")).encode(
            pick(rng, "utf-8", "utf-8-sig", "utf-16")
        )
    )
    return field


def comes_back(seed, path):
    field = write_random_file(np.random.default_rng(seed), path)
    try:
        found = read_lattice(path)
    except ValueError as error:
        assert "=" in str(error) or "Line" in str(error)
        return False
    assert_array_equal(found.data, field)
    return True


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_never_another_field(tmp_path_factory, seed):
    comes_back(seed, tmp_path_factory.getbasetemp() / "random")


def test_few_are_refused(tmp_path):
    assert sum(comes_back(seed, tmp_path / "random") for seed in range(100)) >= 90
