"""A Parquet output stands in for its input."""

import decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_spec.io import read_lattice, write_lattice

V = np.random.default_rng(0).normal(50, 5, 30).round()
DAYS = pd.date_range("2021-03-01", periods=30)
KEPT = np.delete(np.arange(28), 4)


def again(tmp_path, table, values=V, **options):
    """The table that is written for these values, when the source lacks some of its rows."""
    path, out = tmp_path / "a.parquet", tmp_path / "b.parquet"
    table.to_parquet(path) if hasattr(table, "to_parquet") else pq.write_table(table, path)
    write_lattice(out, read_lattice(path, **options), values, 0 * values + 0.5)
    return pq.read_table(out)


TIMES = {
    "nanoseconds": DAYS.as_unit("ns"),
    "days": DAYS.date,
    "days in a zone": DAYS.tz_localize("Europe/Paris"),
    "hours in a zone": pd.date_range("2021-03-27 12:00", periods=30, freq="h", tz="Europe/Paris"),
    "periods": pd.period_range("2021-01", periods=30, freq="M"),
    "durations": pd.timedelta_range(0, periods=30, freq="6h"),
    "times of day": pd.date_range("2021", periods=30, freq="min").time,
    "text": DAYS.strftime("%d.%m.%Y"),
    "codes": DAYS.strftime("%Y%m%d").astype("int32"),
    "small integers": np.arange(30, dtype="int8"),
    "single precision": np.arange(30, dtype="float32") / 4,
}


@pytest.mark.parametrize("as_index", [False, True])
@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_a_coordinate_keeps_its_type_in_gaps_and_ahead(tmp_path, times, as_index):
    whole = pd.DataFrame({"time": times, "v": V.astype("float32")})
    whole = whole.set_index("time") if as_index else whole
    source = whole.iloc[KEPT] if as_index else whole.iloc[KEPT].reset_index(drop=True)
    written = again(tmp_path, source).to_pandas()
    pd.testing.assert_frame_equal(written[whole.columns], whole, check_freq=False)
    assert np.flatnonzero(written.filled).tolist() == [4, 28, 29] and set(written.v_std) == {0.5}


def test_other_columns_and_metadata_are_kept(tmp_path):
    columns = {
        "t": np.arange(30),
        "v": pa.array(V).cast("int16"),
        "id": 2**60 + np.arange(30) % 7,
        "gen": pa.array(["=a", "b"] * 15).dictionary_encode(),
        "ok": V > 50,
        "tags": [[k, None] for k in range(30)],
        "price": [decimal.Decimal(k) / 4 for k in range(30)],
    }
    table = pa.table(columns, metadata={"owner": "us"}).take(KEPT)
    with pytest.warns(UserWarning, match="rounded to the source's step of 1"):
        written = again(tmp_path, table, value="v")
    assert written.select(list(columns)).take(KEPT).to_pydict() == table.to_pydict()
    assert written.schema.types[:4] == table.schema.types[:4] and written["id"].null_count == 3
    assert written.schema.metadata == {b"owner": b"us"} and written["v"].to_pylist() == list(V)


@pytest.mark.filterwarnings("ignore:The (predictions were rounded|output holds float64)")
@pytest.mark.parametrize(
    ("kind", "new", "kept"),
    [("Int8", 7.0, True), ("Int8", 300.5, False), ("decimal", 7.13, True), ("str", 7.5, False)],
)
def test_the_value_keeps_its_type_if_that_can_hold_it(tmp_path, kind, new, kept):
    cells = [decimal.Decimal(f"{x:.2f}") for x in V] if kind == "decimal" else V
    frame = pd.DataFrame({"v": cells}, pd.RangeIndex(1990, 2020, name="year"))
    frame = frame if kind == "decimal" else frame.astype(kind)
    written = again(tmp_path, frame, np.append(V, new)).to_pandas()
    assert_allclose(written.v.astype(float), [*V, new])
    assert written.v.dtype == (frame.v.dtype if kept else float) and written.index[-1] == 2020


@pytest.mark.parametrize("index", [DAYS[:6].rename("date"), pd.RangeIndex(6)])
def test_a_wide_table(tmp_path, index):
    whole = pd.DataFrame(V.reshape(6, 5), index, [f"c{k}" for k in range(1, 6)], dtype="float32")
    written = again(tmp_path, whole[:5].mask(whole == V[7]), V.reshape(6, 5)).to_pandas()
    pd.testing.assert_frame_equal(written, whole, check_freq=False)
    assert_array_equal(pd.read_parquet(tmp_path / "b_std.parquet"), np.full((6, 5), 0.5))


def test_damaged_and_oversized_files_are_refused(tmp_path):
    path, many = tmp_path / "a.parquet", 2 * 10**6
    long_text = pa.DictionaryArray.from_arrays(np.zeros(2000, "i4"), ["x" * 10**6])
    for columns in (
        {"v": np.zeros(many)},
        {"v": [1.5], "list": pa.ListArray.from_arrays([0, many], np.zeros(many))},
        {"v": np.arange(2000), "text": long_text},
    ):
        pq.write_table(pa.table(columns), path, store_schema=False, compression="zstd")
        with pytest.raises(ValueError, match=r"over the limit.*max_cells=\d+"):
            read_lattice(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="damaged"):
        read_lattice(path)
