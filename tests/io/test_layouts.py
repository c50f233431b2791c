"""Tables whose layout, coordinates or codes are easy to misread."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from skspatial_spec.io import read_each, read_lattice

FIELD = np.random.default_rng(0).normal(20, 1, (14, 16)).round(2)
SERIES = FIELD.ravel()
ROW, COL = np.indices(FIELD.shape).reshape(2, -1) + 1
T = np.arange(len(SERIES))
MONTHS = pd.date_range("1960-01-01", periods=len(T), freq="MS")
DAYS = pd.date_range("2020-03-20", periods=len(T))
HOURS = pd.date_range("2020-03-25", periods=len(T), freq="h")
WIDE = pd.DataFrame(FIELD, range(1, 15), [f"c{k}" for k in range(1, 17)])
COMPOSITES = [d for y in range(2001, 2011) for d in pd.date_range(str(y), f"{y}-12-31", freq="16D")]


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def labelled(rows, columns, corner=None):
    return pd.DataFrame(FIELD, rows, columns).rename_axis(corner).to_csv()


def without(values, where):
    values = values.copy()
    values[where] = np.nan
    return values


LAT, LON = 45.05 - np.arange(14) / 10, 100.05 + np.arange(16) / 10
FIELDS = {
    "text coordinates": table(bed=[f"R{k}" for k in ROW], range=[f"C{k}" for k in COL], v=SERIES),
    "lettered rows": table(row=[chr(64 + k) for k in ROW], col=COL, v=SERIES),
    "row and range": table(row=ROW, range=COL, v=SERIES),
    "metres as well": table(row=ROW, col=COL, v=SERIES, x=1.5 * COL, y=4.0 * ROW),
    "a running row": table(row=T + 1, y=ROW, x=COL, v=SERIES),
    "a constant year": table(year=2020, row=ROW, col=COL, v=SERIES),
    "a time for each plot": table(time=HOURS, row=ROW, col=COL, v=SERIES),
    "units in names": table(**{"y (m)": 2 * ROW, "x (m)": COL, "kg": SERIES}),
    "the value first": table(Ertrag=SERIES, Reihe=ROW, Spalte=COL),
    "meridian": table(lat=ROW, lon=(COL - 9) % 360, z=SERIES),
    "jitter": table(lat=1.25 * ROW + 8e-6 * (COL % 2), lon=1.25 * COL, z=SERIES),
    "numpy's header": "# " + table(row=ROW, col=COL, v=SERIES).replace(",", " "),
    "bare units": table(y=ROW, x=COL, v=SERIES).replace("\n", "\nm,m,kg\n", 1),
    "a stacked frame": pd.DataFrame(FIELD).stack().to_csv(),
    "a named stack": pd.DataFrame(FIELD).stack().rename_axis(["row", "col"]).to_csv(),
    "rounded labels": labelled((50 + T[:14] / 12).round(4), (3 + T[:16] / 12).round(4)),
    "single precision": labelled(*(np.float32(a).astype(float) for a in (LAT, LON)), "lat"),
    "a named corner": labelled(LAT.round(2), LON.round(2), "lat/lon"),
    "decimal commas": labelled(LAT.round(2), LON.round(2)).replace(",", ";").replace(".", ","),
    "named rows, numbered columns": labelled([f"R{k}" for k in T[:14]], T[1:17], "plot"),
    "years across": labelled(T[:14], 2001 + T[:16], "depth"),
    "dates across": labelled(T[:14], MONTHS[:16].date),
    "dates down": labelled(DAYS[:14], WIDE.columns, "date"),
    "only years across": pd.DataFrame(FIELD, columns=2001 + T[:16]).to_csv(index=False),
    "only rounded rows": pd.DataFrame(FIELD, (50 + T[:14] / 12).round(4)).to_csv(header=False),
    "a further measurement": WIDE.assign(Elevation=FIELD[:, 0]).to_csv(),
    "a wordy summary": labelled([f"R{k}" for k in T[:14]], WIDE.columns) + "Plot mean" + ",20" * 16,
    "a variety called Max": table(gen=["Ida", "Max"] * 112, row=ROW, col=COL, v=SERIES),
    "plot numbers": table(plot=100 * ROW + COL, row=ROW, col=COL, v=SERIES),
    "letters across": labelled(T[:14], list("ABCDEFGHIJKLMNOP")),
    "rows sorted as text": WIDE.rename(index="R{}".format).sort_index().to_csv(),
    "a total row": pd.concat([WIDE, WIDE.sum().to_frame("Total").T]).to_csv(),
    "both margins": pd.concat([WIDE, WIDE.mean().to_frame("Mean").T]).assign(Mean=20).to_csv(),
    "unlabelled totals": pd.DataFrame([*FIELD, FIELD.sum(0)]).to_csv(header=False, index=False),
    "remarks": WIDE.assign(Remarks="checked").to_csv(),
    "numbers and totals": pd.DataFrame(FIELD).assign(Total=FIELD.sum(1)).to_csv(),
}
SERIES_FILES = {
    "pandas' default": pd.Series(SERIES).to_csv(),
    "pandas without an index": pd.Series(SERIES).to_csv(index=False),
    "pandas with dates": pd.Series(SERIES, DAYS).to_csv(),
    "two running numbers": pd.DataFrame({"depth": 2.5 * T, "v": SERIES}).to_csv(),
    "t and x": table(t=T, x=SERIES),
    "x and y": table(x=T / 2, y=SERIES),
    "date and year": table(date=MONTHS, year=MONTHS.year, v=SERIES),
    "date, month and day": table(date=DAYS, month=DAYS.month, day=DAYS.day, v=SERIES),
    "YR MON": table(YR=MONTHS.year, MON=MONTHS.month, ANOM=SERIES).replace(",", "  "),
    "years and months by any name": table(Jahr=MONTHS.year, Monat=MONTHS.month, v=SERIES),
    "year.month": table(time=MONTHS.strftime("%Y.%m"), v=SERIES),
    "hours as numbers": table(time=HOURS.strftime("%Y%m%d%H"), v=SERIES),
    "minutes as numbers": table(TIMESTAMP=HOURS.strftime("%Y%m%d%H%M"), v=SERIES),
    "seconds since 1970": table(timestamp=HOURS.as_unit("s").asi8, v=SERIES),
    "weekdays named": table(date=DAYS.strftime("%a, %d %b %Y"), v=SERIES),
    "month names": table(year=MONTHS.year, month=MONTHS.strftime("%B"), v=SERIES),
    "day of the year": table(year=DAYS.year, doy=DAYS.day_of_year, v=SERIES),
    "52 weeks": table(year=2001 + T // 52, week=T % 52 + 1, v=SERIES),
    "ISO weeks": table(t=pd.date_range("2019", periods=224, freq="W").strftime("%G-W%V"), v=SERIES),
    "date and hour": table(date=HOURS.date, hour=HOURS.hour, v=SERIES),
    "date and time": table(Date=HOURS.strftime("%d.%m.%Y"), Time=HOURS.time, v=SERIES),
    "past midnight": table(time=pd.date_range("23:00", periods=224, freq="min").time, v=SERIES),
    "durations": table(t=pd.timedelta_range(0, periods=224, freq="6h"), v=SERIES),
    "composites": table(date=COMPOSITES[:224], v=SERIES),
    "decimal years": table(time=(2001 + T / 12).round(2), v=SERIES),
    "360 days": table(
        time=[f"2001-{t // 30 + 1:02}-{t % 30 + 1:02} 00:00:00" for t in T], v=SERIES
    ),
    "daily offsets": table(time=DAYS.tz_localize("Europe/Paris"), v=SERIES),
    "hourly offsets": table(time=HOURS.tz_localize("UTC").tz_convert("Europe/Paris"), v=SERIES),
    "subseconds": table(time=pd.date_range("2020", periods=224, freq="100ms"), v=SERIES),
    "quarters": table(when=pd.period_range("1960Q1", periods=224, freq="Q"), v=SERIES),
    "newest first": table(date=DAYS[::-1], v=SERIES[::-1]),
    "a moving ship": table(time=HOURS, lat=np.sqrt(T), lon=np.log1p(T), v=SERIES),
}


@pytest.mark.parametrize("text", FIELDS.values(), ids=FIELDS)
def test_fields(read, text):
    assert_array_equal(read(text).data, FIELD)


@pytest.mark.parametrize("text", SERIES_FILES.values(), ids=SERIES_FILES)
def test_series(read, text):
    assert_array_equal(read(text).data, SERIES)


@pytest.mark.parametrize(
    "kind, words",
    [
        ("a total row", "Total"),
        ("unlabelled totals", "sums of the others"),
        ("remarks", "not used: 'Remarks'"),
        ("metres as well", "not used: 'x', 'y'"),
        ("date and year", "not used: 'year'"),
        ("composites", "23 to the year"),
        ("meridian", "from -8 to 7"),
        ("text coordinates", "placed by 'bed', 'range'"),
    ],
)
def test_what_was_assumed_or_left_out_is_noted(read, kind, words):
    assert words in " ".join(read((FIELDS | SERIES_FILES)[kind]).notes)


@pytest.mark.parametrize(
    "form",
    ["%b-%y", "%B %Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m", "%YM%m", "%d%b%Y", "%b %d, %Y"],
)
def test_dates_in_any_style_keep_their_gaps(read, form):
    kept = (T < 100) | (T >= 140)
    found = read(table(Period=MONTHS[kept].strftime(form), v=SERIES[kept]))
    assert_array_equal(found.data, without(SERIES, ~kept))
    assert_array_equal(found.data.coords["Period"], MONTHS)


def test_dates_that_could_be_misread(read):
    text = table(date=MONTHS[:12].strftime("%d/%m/%Y"), v=SERIES[:12])
    with pytest.raises(ValueError, match="date_format='%d/%m/%Y'"):
        read(text)
    assert_array_equal(read(text, date_format="%d/%m/%Y").data.coords["date"], MONTHS[:12])
    odd = read(table(when=MONTHS.strftime("%Y_%m"), v=SERIES), date_format="%Y_%m")
    assert_array_equal(odd.data.coords["when"], MONTHS)
    assert_array_equal(read(table(day=DAYS.strftime("%b-%d"), v=SERIES)).data, SERIES)
    wide = read(WIDE[:12].set_axis(MONTHS[:12].strftime("%d/%m/%Y")).to_csv())
    assert_array_equal(wide.data, FIELD[:12])
    with pytest.raises(ValueError, match="Line 4: '2020-02-30' is not a valid date"):
        read(table(date=DAYS, v=SERIES).replace("2020-03-22", "2020-02-30"))


def test_absent_rows_and_columns_of_a_wide_table_are_gaps(read):
    assert_array_equal(read(WIDE.drop(index=5).to_csv()).data, without(FIELD, 4))
    assert_array_equal(read(WIDE.drop(columns="c3").to_csv()).data, without(FIELD, np.s_[:, 2]))
    assert_array_equal(read(pd.Series(SERIES).drop(9).to_csv()).data, without(SERIES, 9))
    edges = without(FIELD, [0, -1])
    for text in (
        pd.DataFrame(edges).to_csv(header=False, index=False, na_rep="NA"),
        pd.DataFrame(edges).rename(index="R{}".format).to_csv(),
        pd.DataFrame(edges).to_csv(),
    ):
        assert_array_equal(read(text).data, edges)
    with pytest.raises(ValueError, match="labels of the columns are not evenly spaced"):
        read(labelled(T[:14], (1.3 ** T[:16]).round(2)))


def test_years_by_months_are_one_series(read):
    years = pd.DataFrame(
        SERIES[:120].reshape(10, 12), range(1960, 1970), MONTHS[:12].strftime("%b")
    )
    text = years.assign(Annual=20).rename_axis("Year").to_csv()
    assert_array_equal(read(text).data, SERIES[:120])
    assert_array_equal(read(text).data.coords["time"], MONTHS[:120])
    assert_array_equal(read(text, layout="wide").data, years)


def test_a_column_of_censored_values_is_not_passed_over(read):
    censored = ["<20.5" if value < 20.5 else value for value in SERIES]
    with pytest.raises(ValueError, match="any of 'v', 'clay'"):
        read(table(row=ROW, col=COL, v=censored, clay=SERIES))


def test_truth_values_and_text_in_other_columns(read):
    assert_array_equal(read(table(row=ROW, col=COL, ill=SERIES > 20)).data, FIELD > 20)
    entry = ["CheckA", "CheckB", *range(222)]
    for text in (
        table(row=ROW, col=COL, entry=entry, kg=SERIES),
        table(entry=entry, row=ROW, col=COL, kg=SERIES),
    ):
        assert_array_equal(read(text, value="kg").data, FIELD)
    assert_array_equal(read(table(entry=entry, kg=SERIES), value="kg").data, SERIES)


@pytest.mark.parametrize(
    "code", [-99.99, -32768, 9999, -999, 99.9, -9.99, 65535, -3.402823e38, 1e20]
)
def test_likely_codes_are_queried_and_match_by_value(read, code):
    coded = np.where(T % 90 == 7, code, SERIES)
    text = table(t=T, v=coded)
    with pytest.raises(ValueError, match=r"missing=\S+; .* not_missing=") as asked:
        read(text)
    advised = str(asked.value).split()[2]
    assert_array_equal(read(text, missing=advised).data, without(SERIES, T % 90 == 7))
    assert_array_equal(read(text, not_missing=advised).data, coded)
    assert np.isnan(read_lattice(np.float32(coded), missing=code).data).sum() == 3


def test_codes_among_real_values_are_not_queried(read):
    assert read(table(t=T, v=np.minimum(T**1.3, 999).round())).data.max() == 999
    word, number = read(table(t=T, v=SERIES), missing=["ND", -999]).notes
    assert "'nd' matches no cell" in word and "-999 matches no value" in number


def test_covariates_and_factors(read):
    trial = pd.DataFrame({"row": ROW, "col": COL, "gen": [f"{t % 7:02}" for t in T]})
    trial = trial.assign(rep=ROW // 8, clay=T / 8, kg=without(SERIES, 1)).drop(index=2)
    trial.loc[3, "clay"] = -9999
    text = trial.sample(frac=1, random_state=0).to_csv(index=False)
    found = read(text, covariates="clay", factors=["gen", "rep", "row"], missing=-9999)
    assert_array_equal(found.data, without(FIELD, np.s_[0, 1:3]))
    assert found.exog["gen"][0, :4].tolist() == ["00", "01", None, "03"]
    assert found.exog["rep"][-1, 0] == "1" and found.exog["row"][-1, 0] == "14"
    assert_array_equal(found.exog["clay"].ravel(), without(T / 8, [2, 3]))
    assert found.name == "kg" and found.spacing == (1, 1)
    assert read(text, value="kg").exog is None


def test_several_trials_in_one_file(read, tmp_path):
    one = pd.DataFrame({"row": ROW, "col": COL, "kg": SERIES})
    text = pd.concat([one.assign(site="A"), one.assign(site="B 2", kg=-SERIES)]).to_csv(index=False)
    with pytest.raises(ValueError, match=r"'A', 'B 2'.*select=.'site': 'A'.*read_each.*'site'"):
        read(text)
    assert_array_equal(read(text, select={"site": "B 2"}).data, -FIELD)
    assert_array_equal(read_each(tmp_path / "data.csv", "site")["A"].data, FIELD)
    with pytest.raises(ValueError, match="No row has site=C"):
        read(text, select={"site": "C"})
    years = pd.concat([one.assign(year=2001.0), one.assign(year=2002.0, kg=-SERIES)])
    assert read_lattice(years).data.shape == (14, 16, 2)
    assert_array_equal(read(years.to_csv(index=False), select={"year": 2002}).data, -FIELD)


def test_the_advice_on_spacing_and_size_can_be_followed(read):
    text = table(x=[0, 4, 10, 14, 20], v=SERIES[:5])
    with pytest.raises(ValueError, match="spacing="):
        read(text)
    assert read(text, spacing={"x": "2"}).spacing == (2,)
    with pytest.raises(ValueError, match="max_cells="):
        read(table(t=[0, 1, 2 * 10**6], v=SERIES[:3]))
    timed = read(table(time=DAYS[[0, 2, 5]], v=SERIES[:3]), spacing={"time": "1D"})
    assert timed.data.shape == (6,)


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t,
        lambda t: t.set_index(["row", "col"]),
        lambda t: t.convert_dtypes(),
        lambda t: t.to_dict("list"),
        lambda t: t.to_records(index=False),
        pl.from_pandas,
        lambda t: pa.Table.from_pandas(t, preserve_index=False),
    ],
)
def test_tables_in_memory(convert):
    frame = pd.DataFrame({"row": ROW, "col": COL, "gen": T % 3, "kg": without(SERIES, 5)})
    found = read_lattice(convert(frame.sample(frac=1, random_state=0)), factors="gen")
    assert_array_equal(found.data, without(FIELD, (0, 5)))
    assert found.exog["gen"][0, :3].tolist() == ["0", "1", "2"]


def test_a_series_or_a_matrix_in_memory():
    assert_array_equal(read_lattice(pd.Series(SERIES, DAYS).drop(DAYS[4])).data, without(SERIES, 4))
    assert_array_equal(read_lattice(pd.Series(SERIES)).data, SERIES)
    assert_array_equal(read_lattice(pd.DataFrame(FIELD)).data, FIELD)
    assert_array_equal(read_lattice(WIDE.drop(index=5)).data, without(FIELD, 4))
    assert read_lattice(pd.DataFrame(FIELD, LAT, LON)).spacing == pytest.approx((0.1, 0.1))


@pytest.mark.parametrize(
    ("outer", "inner"),
    [
        ({"year": range(2001, 2006)}, {"day": range(1, 25)}),
        ({"year": range(2001, 2006)}, {"doy": range(150, 240)}),
        ({"year": range(2001, 2006)}, {"week": range(20, 32)}),
        ({"date": pd.date_range("2001-01-01", periods=9)}, {"hour": range(9, 17)}),
    ],
)
def test_a_short_part_of_each_period_is_a_field(read, outer, inner):
    frame = pd.DataFrame(outer).merge(pd.DataFrame(inner), how="cross")
    frame["v"] = np.random.default_rng(0).normal(size=len(frame)).round(3)
    found = read(frame.to_csv(index=False))
    assert list(found.data.coords) == [*outer, *inner]
    assert_array_equal(found.data, frame.v.to_numpy().reshape(-1, len(*inner.values())))
