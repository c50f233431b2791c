"""Each refusal names its place, and the run succeeds once its own words are followed."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_array_equal

from skspatial_spec import diagnose
from skspatial_spec._cli import cli, shared
from skspatial_spec.io import read_lattice, write_lattice
from skspatial_spec.models import WhiteNoise

RNG = np.random.default_rng(0)
T = np.arange(48)
V, W = RNG.normal(500, 20, (2, 48)).round(1)
ROW, COL = np.divmod(T, 8) + np.ones((2, 1), int)
DAYS = pd.date_range("2019-03-10", periods=48)
MONTHS = pd.date_range("2019", periods=48, freq="MS")
PARTS = {"Jahr": DAYS.year, "Monat": DAYS.month, "Tag": DAYS.day}
REVISITS = DAYS[0] + pd.to_timedelta(
    np.cumsum([2, 3] * 24) * 1440 + RNG.integers(600, 700, 48), "min"
)
PLACES = {"Oslo": (59.91, 10.75), "Bern": (46.95, 7.447), "Rome": (41.893, 12.48)}
#: A flag with its value, as a message spells it.
FLAG = r"--[a-z-]+ (?:'[^']*'|(?!(?:and|or|for|if|to|chooses)\b)(?:\S*[^\s,.;]|[.,](?=[ .])))"


def table(header=True, **columns):
    return pd.DataFrame(columns).to_csv(index=False, header=header)


def stations(*dropped, places=PLACES):
    parts = [
        pd.DataFrame({"station": name, "lat": lat, "lon": lon, "date": DAYS, "v": V + lat})
        for name, (lat, lon) in places.items()
    ]
    return pd.concat(parts).drop(columns=list(dropped)).to_csv(index=False)


def twice(**columns):
    """Two fields, of which the second has other values."""
    return pd.concat(
        pd.DataFrame({name: at[k] if isinstance(at, tuple) else at for name, at in columns.items()})
        for k in (0, 1)
    ).to_csv(index=False)


REPORTS = {}


def quick_diagnosis(X, **given):
    """Of one cheap model, and only once for each field, since many files hold the same."""
    key = (X.shape, np.asarray(X).tobytes(), *(at.tobytes() for at in X.coords.values()))
    if key not in REPORTS:
        REPORTS[key] = diagnose(X, **given | {"models": [WhiteNoise()], "search": False})
    return REPORTS[key]


@pytest.fixture
def check(monkeypatch, tmp_path):
    monkeypatch.setattr(shared, "diagnose", quick_diagnosis)

    def call(content, *flags):
        path = tmp_path / "data"
        path.write_text(content) if isinstance(content, str) else content.to_netcdf(path)
        words = ["check", str(path), "-q", "--n-bootstrap", "39", "--format", "json", *flags]
        return CliRunner().invoke(cli, words)

    return call


def remedies(message):
    """Each run of flags that the message offers."""
    return [shlex.split(run) for run in re.findall(rf"{FLAG}(?: {FLAG})*", message)]


def shape_of(result):
    assert result.exit_code == 0, result.output
    report = json.loads(result.stdout)
    return report["shape"] if "shape" in report else [one["shape"] for one in report.values()]


SERIES, FIELD = [48], [6, 8]
#: A file, the place that its refusal must name, and the shape that each remedy gives in turn.
ASKED = {
    "a response and a regressor": (
        table(ds=DAYS, y=V, temp=W),
        "'y', 'temp'",
        [SERIES] * 2 + [[48, 2]],
    ),
    "parts of a date": (
        table(False, **PARTS, a=V, b=W),
        "'column 4', 'column 5'",
        [SERIES] * 2 + [[48, 5]],
    ),
    "a grid without a header": (
        table(False, r=ROW, c=COL, a=V, b=W),
        "columns 1 to 2",
        [FIELD, [48, 4]],
    ),
    "no coordinate": (table(a=V, b=W), "'a', 'b'", [SERIES, [48, 2]]),
    "revisits": (table(time=REVISITS, v=V), r"'time' .*\(line \d+\)", [[119]]),
    "revisits in a cube": (
        xr.DataArray(RNG.normal(size=(8, 6, 7)), {"time": REVISITS[:8], "y": T[:6], "x": T[:7]}),
        "'time'",
        [[19, 6, 7], [6, 7]],
    ),
    "any day of each month": (
        table(date=MONTHS + pd.to_timedelta(T * 11 % 28, "D"), v=V),
        "'date'",
        [SERIES],
    ),
    "any hour of each day": (
        table(date=DAYS + pd.to_timedelta(RNG.integers(0, 86400, 48), "s"), v=V),
        "'date'",
        [SERIES],
    ),
    "about weekly": (
        table(date=DAYS[0] + pd.to_timedelta(7 * T + RNG.integers(-1, 2, 48), "D"), v=V),
        "'date'",
        [SERIES],
    ),
    "no neighbours": (table(x=np.cumsum([4, 6] * 24), v=V), r"'x' .*\(line 3\)", [[119]]),
    "a dummy row": (table(t=T, v=V) + "999999,999999\n", "Line 50: .*'t'", [SERIES]),
    "a dummy date": (table(date=DAYS, v=V) + "999999,999999\n", "Line 50: .*'date'", [SERIES]),
    "a dummy month": (
        table(year=MONTHS.year, month=MONTHS.month, v=V) + "9999,99,-999\n",
        "Line 50",
        [SERIES],
    ),
    "a dummy plot": (
        table(row=ROW, col=COL, v=V) + "999999,999999,0\n",
        "Line 50: .*'row'",
        [FIELD],
    ),
    "stations": (stations(), "'station'", [SERIES, [SERIES] * 3]),
    "stations by name": (stations("lat", "lon"), "'station'", [SERIES, [SERIES] * 3]),
    "stations by place": (stations("station"), "'lat', 'lon'", [SERIES, [SERIES] * 3]),
    "sites far apart": (
        twice(site=("A", "B"), y=(ROW, ROW + 7001.3), x=(COL, COL + 5003.5), v=(V, W)),
        "'site'",
        [FIELD, [FIELD] * 2],
    ),
    "sites and seasons": (
        twice(site="A", crop=("oat", "rye"), row=ROW, col=COL, v=V)
        + twice(site="B", crop=("oat", "rye"), row=ROW, col=COL, v=W).partition("\n")[2],
        "'site' .* and 'crop'",
        [FIELD, [FIELD] * 4],
    ),
    "a code": (table(t=T, v=np.where(T == 5, -999, V)), "line 7", [SERIES] * 2),
    "a word": (table(t=T, v=np.where(T == 5, "n. d.", V)), "Line 7", [SERIES]),
    "day or month first": (
        table(date=MONTHS[:12].strftime("%d/%m/%Y 09:00"), v=V[:12]),
        "'01/01/2019 09:00'",
        [[12]] * 2,
    ),
    "a mark in doubt": (
        "t;v\n" + "".join(f"{t};{x / 100:.3f}\n" for t, x in enumerate(V)),
        r"'5\.\d+'",
        [SERIES] * 2,
    ),
    "one number or two": (
        "".join(f"{x}\n".replace(".", ",") for x in V),
        r"'5\d+,\d'",
        [SERIES, [48, 2]],
    ),
    "two variables": (xr.Dataset({"a": ("t", V), "b": ("t", W)}), "'a', 'b'", [SERIES]),
}


@pytest.mark.parametrize(("content", "place", "shapes"), ASKED.values(), ids=ASKED)
def test_every_flag_that_is_offered_works(check, content, place, shapes):
    refused = check(content)
    assert refused.exit_code == 1 and re.search(place, refused.stderr), refused.output
    assert "stray" not in refused.stderr
    assert [shape_of(check(content, *flags)) for flags in remedies(refused.stderr)] == shapes


def with_line(text, line, new):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[: line - 1], new, *lines[line:]])


@pytest.mark.parametrize(
    ("text", "wrong", "shape"),
    [
        (table(date=DAYS, v=V), "2109-03-18,500.5\n", SERIES),
        (table(date=MONTHS, v=V), "2019-08-14,500.5\n", SERIES),
        (table(date=DAYS, v=V), "2019-03-18 03:00:07,500.5\n", SERIES),
        (table(date=DAYS, v=V), "2019-02-30,500.5\n", SERIES),
        (table(row=ROW, col=COL, v=V), "999999,1,500.5\n", FIELD),
        (table(row=ROW, col=COL, v=V), "2.37,1,500.5\n", FIELD),
        (table(row=ROW, col=COL, v=V), ",1,500.5\n", FIELD),
        (table(row=ROW, col=COL, v=V), "2,1\n", FIELD),
        (table(row=ROW, col=COL, v=V), "2,2,500.5\n", FIELD),
    ],
)
def test_without_the_line_that_is_named_the_run_succeeds(check, text, wrong, shape):
    text = with_line(text, 10, wrong)
    refused = check(text)
    assert refused.exit_code == 1
    line = int(re.search(r"[Ll]ines? (\d+)", refused.stderr)[1])
    assert line == 10 and shape_of(check(with_line(text, line, ""))) == shape


@pytest.mark.parametrize("levels", [96, 5])
def test_several_series_with_a_regressor_take_two_questions(check, levels):
    y = 7 * T % levels * 3
    text = twice(unique_id=("a", "b"), ds=DAYS, y=(y, y + 1), price=(V, W))
    flags = remedies(check(text).stderr)[0]
    flags += remedies(check(text, *flags).stderr)[1]
    assert flags == ["--value", "y", "--each", "unique_id"]
    assert shape_of(check(text, *flags)) == [SERIES] * 2


def test_a_forecast_is_of_the_column_that_was_named(tmp_path):
    (path := tmp_path / "a.csv").write_text(table(ds=DAYS, y=V, temp=W / 50))
    words = ["fill", str(path), "--steps", "2", "-q", "-o", str(tmp_path / "b.csv")]
    words += ["--model", "WhiteNoise()", "--n-bootstrap", "39"]
    flags = remedies(CliRunner().invoke(cli, words).stderr)[0]
    assert CliRunner().invoke(cli, words + flags).exit_code == 0
    future = pd.read_csv(tmp_path / "b.csv")[48:]
    assert future.y.between(450, 550).tolist() == [True] * 2 and future.temp.isna().all()


@pytest.mark.parametrize(
    "columns",
    [
        {"ds": DAYS, "y": V.round().astype(int)},
        {"ds": DAYS, "y": V.cumsum() ** 2},
        {"ds": DAYS, "y": V, "x": W},
        {"date": DAYS, "T": V},
        {"time": DAYS, "HR": (V / 7).round()},
        {"year": 1970 + T, "doy": (V / 5).round()},
        {"t": T, "I": V},
        {"x": T, "y": V},
        {"row": ROW, "col": COL, "y": V},
        {"row": ROW, "col": COL, "Mo": V},
        {"row": ROW, "col": COL, "time": V},
        {"y": 3 * RNG.permutation(500)[:48]},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_a_measurement_named_like_a_coordinate_is_not_passed_over(read, columns):
    name = list(columns)[-1]
    with pytest.raises(ValueError, match=f"value='{name}' or value='other'"):
        read(table(**columns, other=W))
    assert_array_equal(np.ravel(read(table(**columns, other=W), value=name).data), columns[name])


@pytest.mark.parametrize(
    "columns",
    [
        {"row": ROW, "col": COL, "x": 2 * COL + 0.3 * ROW, "y": 5 * ROW - 0.1 * COL},
        {"row": ROW, "col": COL, "y": 2.5 * ROW},
        {"date": DAYS, "month": DAYS.month, "day": DAYS.day, "wk": DAYS.strftime("%V")},
        {"year": MONTHS.year, "month": MONTHS.month, "time": (2019 + T / 12).round(2)},
        {"date": DAYS, "x": 7, "y": 3},
        {"date": DAYS, "latitude": W / 10, "longitude": W / 20},
        {"t": np.append(T[1:] + 951, 999), "month": 5},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_columns_that_repeat_the_place_raise_no_question(read, columns):
    assert_array_equal(np.ravel(read(table(**columns, v=V), missing=999).data), V)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("step", ["D", "B", "7D", "MS", "h"])
def test_parts_of_a_date_need_not_run_through_a_year(read, step, header):
    dates = pd.date_range("2019-03-04", periods=9 if step == "MS" else 30, freq=step)
    parts = {"Jahr": dates.year, "Monat": dates.month, "Tag": dates.day, "Stunde": dates.hour}
    parts = dict(list(parts.items())[: {"MS": 2, "h": 4}.get(step, 3)])
    found = read(table(header, **parts, a=V[: len(dates)], b=W[: len(dates)]), value=len(parts) + 1)
    assert_array_equal(*found.data.coords.values(), dates)


def test_day_numbers_that_stay_numbers_are_noted(read):
    assert "spreadsheet's day numbers" in read(table(date=45250 + T, v=V)).notes[0]


def test_dates_that_were_moved_to_their_steps_are_written_as_they_were(tmp_path):
    xr.DataArray(V[:8], {"time": REVISITS[:8]}, name="v").to_netcdf(tmp_path / "a.nc")
    found = read_lattice(tmp_path / "a.nc", spacing={"time": "1D"})
    assert "were moved to their steps" in found.notes[0]
    write_lattice(tmp_path / "b.nc", found, np.nan_to_num(found.data), np.zeros(19))
    written = xr.load_dataset(tmp_path / "b.nc").v
    assert_array_equal(written.sel(time=REVISITS[:8]), V[:8])
    assert_array_equal(written.time.dt.day, DAYS[2:21].day)
