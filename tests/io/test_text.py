import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

FIELD = np.array(
    [
        [1237.5, -2.25, 3.0, 7.5],
        [4.75, np.nan, 0.125, 8.0],
        [9.5, 1.5, 2.5, -6.0],
        [3.5, 2.0, 5.25, 1.0],
    ]
)
LONG = "row,col,yield\n" + "".join(
    f"{i + 1},{j + 1},{'' if np.isnan(v) else v}\n" for (i, j), v in np.ndenumerate(FIELD)
)
WIDE = pd.DataFrame(FIELD).to_csv(header=False, index=False)


SAVED = {
    "clean": lambda t: t,
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: ("Ernte für 1910\n" + t).encode("cp1252"),
    "old Mac": lambda t: t.replace("\n", "\r"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "thousands": lambda t: t.replace(",", ";").replace(".", ",").replace("1237", "1.237"),
    "declared": lambda t: "sep=|\n" + t.replace(",", "|"),
    "title": lambda t: "Wheat trial,,\n2024\n\n" + t + "\nSource: our farm\n",
    "blank rows": lambda t: t.replace("\n", "\n\n,,\n", 2),
    "NA": lambda t: t.replace(",\n", ",#N/A\n").replace(",,", ",n/a,"),
    "trailing commas": lambda t: t.replace("\n", ",,\n"),
    "spaces and minus signs": lambda t: t.replace(",", " , ").replace("-", "\u2212"),
}


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(read, text, save):
    assert_array_equal(read(save(text)).data, FIELD)


@pytest.mark.parametrize(
    "text",
    [
        pd.DataFrame(FIELD).to_csv(),
        pd.DataFrame(FIELD).to_csv(index=False),
        pd.DataFrame(FIELD, list("abcd"), ["V1", "V2", "V3", "V4"]).to_csv(),
        pd.DataFrame(FIELD).rename_axis("row").to_csv(),
        LONG.replace("\n", "\n-,-,(kg)\n", 1),
        LONG.replace("row,col", "Reihe,Spalte"),
        LONG.split("\n", 1)[1],
    ],
)
def test_layouts_and_labels(read, text):
    assert_array_equal(read(text).data, FIELD)


def test_column_order_and_a_running_number_change_nothing(read):
    table = pd.DataFrame(FIELD).stack().rename_axis(["row", "col"]).rename("v").reset_index()
    assert_array_equal(
        read(table[["v", "col", "row"]].sample(frac=1, random_state=0).to_csv()).data, FIELD
    )


def test_series(read):
    assert_array_equal(read("flow\n1,5\n2\nNA\n3,25\n").data, [1.5, 2, np.nan, 3.25])
    assert_array_equal(
        read("year,month,v\n1999,12,5\n2000,1,7\n2000,3,4\n").data, [5, 7, np.nan, 4]
    )
    assert_array_equal(
        read("day;v\n30.01.2020;5\n31.01.2020;7\n02.02.2020;4\n").data, [5, 7, np.nan, 4]
    )
    assert_array_equal(read("a,b\n5.5,1\n3.1,7\n4.2,2\n", value="b").data, [1, 7, 2])
    assert "Blank rows" in read("flow\n1.5\n\n2\n3\n").notes[0]


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "no numbers"),
        ("t,a,b\n1,2.5,3.1\n2,4.5,1.2\n3,1.5,0.7\n", "value is ambiguous"),
        ("a,b\n5.5,1\n3.1,7\n4.2,2\n", "layout is ambiguous"),
        ("t;v\n1;1,234\n2;5,678\n3;2,000\n", "decimal="),
        ("t;v\n1;1,5\n2;5.5\n", "mixes decimal"),
        ("1,5\n2,7\n3,1\n", "one number or two"),
        ("date,v\n01/02/2020,1\n02/02/2020,5\n03/02/2020,2\n", "day and month"),
        (LONG.replace("1237.5", "#DIV/0!"), "Line 2.*#DIV/0!"),
        (LONG.replace("4.75", "4.75 kg"), "Line 6.*4.75 kg"),
        (WIDE.replace("1237.5", "about 5"), "Line 1.*about 5"),
        (WIDE.replace(",8.0", ""), "Line 2 has 3 cells"),
        (LONG.replace("4.75", "-999"), r"missing=\[-999\]"),
        (LONG + "1,1,5\n", "repeated"),
        ("row,col\n1,1\n1,2\n2,1\n", "No column holds values"),
        (b"PK\x03\x04", "workbook"),
        (b"\x93NUMPY\x01", "damaged"),
    ],
)
def test_ambiguous_or_broken_files_name_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_month_name_is_read(read):
    found = read("date,flow\n" + "".join(f"{day} Jan 2020,{day**2}.5\n" for day in range(1, 9)))
    assert_array_equal(found.data.coords["date"], pd.date_range("2020-01-01", periods=8))


def test_doubtful_time_codes_are_noted(read):
    rows = (f"{year}{week:02},{week % 7}.5\n" for year in (2001, 2002) for week in range(1, 53))
    (note,) = read("time,sales\n" + "".join(rows)).notes
    assert "a year followed by a week" in note


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_file_too_long_to_sample_whole(read, rng, save):
    field = rng.standard_normal((60, 60))
    field[:25] = np.nan
    table = pd.DataFrame(field).reset_index(names="row").melt("row", var_name="col")
    text = table.sort_values(["row", "col"]).to_csv(index=False).replace("1237", "1238")
    assert_array_equal(read(save(text)).data, np.where(np.isnan(field), np.nan, parsed(text)))


def parsed(text):
    cells = [line.split(",")[2] or "nan" for line in text.splitlines()[1:]]
    return np.reshape([float(cell) for cell in cells], (60, 60))


@pytest.mark.parametrize(
    "line, message",
    [
        ("2000;1,5;7", "Line 2002 has 3 cells"),
        ("2000", "Line 2002 has 1 cells"),
        ("2000;1.5", "Line 2002: '1.5' is not a number"),
        ("2000;broken", "Line 2002: 'broken'"),
        (";1,5", "Line 2002: the coordinate 't' is missing"),
        ('2000;"1,5', "Line 2002"),
        ("1999;1,5", "Lines 2001 and 2002 clash"),
    ],
)
def test_a_fault_between_the_samples_is_found(read, line, message):
    lines = [line if t == 2000 else f"{t};{t % 17},25" for t in range(4000)]
    with pytest.raises(ValueError, match=message):
        read("t;v\n" + "\n".join(lines))


def test_a_decimal_mark_between_the_samples_is_found(read):
    lines = (f"{t};{'1,5' if t == 4000 else t % 17}\n" for t in range(8000))
    assert read("t;v\n" + "".join(lines)).data[4000] == 1.5


def test_whatever_is_skipped_is_noted(read):
    header, body = LONG.split("\n", 1)
    text = f"Wheat\n# 1910\n{header}\n{body}".replace("3,1,", f"\n{header}\n3,1,")
    found = read(text + "Total,,1290\nSource: ours\n")
    assert_array_equal(found.data, FIELD)
    for words in ("'Wheat'", "with #", "repeat the header", "Blank rows", "2 lines below"):
        assert sum(words in note for note in found.notes) == 1
