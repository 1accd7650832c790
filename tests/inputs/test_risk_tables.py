"""Tables as people save them give the risk of a clean one."""

import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nets import feeder

from pp_shutoff import InputError
from pp_shutoff.risk import forecast_from_table, from_table

NAMES, RISK = ["Mühle Süd", "007", "a; b, c"], [1.5, 0.0, 1234.25]
CLEAN = 'name,risk\nMühle Süd,1.5\n007,0\n"a; b, c",1234.25\n'


def net(names=NAMES):
    made = feeder([0] * len(names))
    made.line["name"] = names
    return made


@pytest.fixture
def read(tmp_path):
    def from_text(text, codec="utf-8", names=NAMES, reader=from_table, **settings):
        (tmp_path / "risk.csv").write_bytes(text.encode(codec))
        return reader(net(names), tmp_path / "risk.csv", **settings)

    return from_text


@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850"]
)
def test_encodings(read, codec):
    assert read(CLEAN, codec).tolist() == RISK


@pytest.mark.parametrize(
    ("codec", "name"), [("cp1250", "Łódź"), ("cp1251", "Линия"), ("cp932", "配電線")]
)
def test_code_page_is_told_by_the_names(read, codec, name):
    assert read(f"name,risk\n{name},2\n", codec, [name]).tolist() == [2]


@pytest.mark.parametrize(
    "text",
    [
        "line,risk\r\n2,1234.25\r\n0,1.5\r\n1,0\r\n",
        "Line;Risk\r0;1,5\r1;0\r2;1.234,25",
        "index\twildfire_risk\n0\t1,5\n1\t0\n2\t1 234,25\n",
        "Risk by line, August\n\n  LINE NAME , Wildfire Risk (max),note\n"
        ' mühle  süd , 1.5,x\n,,\n7,0\n"a; b, c","1,234.25"\n\n',
        "sep=;\nline;risk value;\n0;1.5;\n1;0;\n# checked\n2;1.23425E3;\n",
        ",wildfire_risk\n0,1.5\n1,0.0\n2,1234.25\n",
        'index,name,risk\n0,Mühle Süd,1.5\n1.0,7,0\nindex,name,risk\n2,"a; b, c",1234.25\n',
    ],
)
def test_layouts(read, text):
    assert read(text).tolist() == RISK


@given(
    st.lists(st.floats(0, 1e6), min_size=3, max_size=3),
    st.sampled_from([",.", ";,", "\t,", "\t.", ";."]),
)
def test_what_pandas_writes_comes_back(tmp_path_factory, values, marks):
    path = tmp_path_factory.mktemp("table") / "risk.csv"
    pd.DataFrame({"name": NAMES, "risk": values}).to_csv(
        path, sep=marks[0], decimal=marks[1], index=False
    )
    assert from_table(net(), path, decimal=marks[1]).tolist() == values


def test_workbook_and_dataframe(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    page = book.create_sheet("August")
    for row in (
        ["Fire risk"],
        [],
        [None, "Line name", "Risk"],
        [None, NAMES[0], "1,5"],
        [None, 7, 0],
        [None, NAMES[2], 1234.25],
    ):
        page.append(row)
    book.save(tmp_path / "risk.xlsx")
    assert from_table(net(), tmp_path / "risk.xlsx").tolist() == RISK
    book.copy_worksheet(page)
    book.save(tmp_path / "risk.xlsx")
    with pytest.raises(InputError, match="sheets August, August Copy"):
        from_table(net(), tmp_path / "risk.xlsx")
    assert from_table(net(), tmp_path / "risk.xlsx", sheet="August").tolist() == RISK
    assert from_table(net(), pd.DataFrame({"risk": RISK}, NAMES)).tolist() == RISK


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("line,risk\n0,1\n1,1\n2,1\n9,1\n", "index '9' is not in the net"),
        ("line,risk\n0,1\n1,1\n2,1\n1,2\n", "index '1' appears more than once"),
        ("line,risk\n0,1\n1,\n", r"line 1 \(007\), 2 \(a; b, c\) has no risk"),
        ("line,risk\n0,1\n1,high\n2,1\n", "'high' in row 3 is not a number"),
        ("line,risk\n0,1\n1,-1\n2,1\n", "negative for line 1"),
        ("line,risk\n0,1,5\n1,1\n2,1\n", "row 2 has more cells"),
        ("line;risk\n0;1,234\n1;1\n2;1\n", "'1,234' in row 2 may be a decimal or a thousands"),
        ("line;risk\n0;1,5\n1;1.5\n2;1\n", "is not a number"),
        ("line,risk monday,risk tuesday\n0,1,1\n", "risk column is not clear"),
        ("index,name,risk\n0,007,1\n1,Mühle Süd,1\n2,,1\n", "in row 2, 3 the name is not that"),
        ("line,risk\n0,1\n,5\n", "row 3 names no line"),
        ("0,1\n1,1\n", "no header row"),
        ("", "no header row"),
        (CLEAN.replace("007", "0\x0007"), "contains NULL"),
        ("name:risk\n007:1\n", "seem to be separated by ','"),
        ("PK\x03\x04broken", "no readable xlsx"),
    ],
)
def test_fault_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_ambiguous_lines_are_named(read):
    with pytest.raises(InputError, match="'x' belongs to several lines"):
        read("name,risk\nx,1\n", names=["x", "x"])
    with pytest.raises(InputError, match="both as indices and as names"):
        read("line,risk\n0,1\n1,2\n", names=["1", "0"])
    assert read("line,risk\n0,1\n1,2\n", names=["1", "0"], match="name").tolist() == [2, 1]


def test_only_a_default_fills_a_gap(read):
    assert read("line,risk\n0,1\n1,\n", default=7).tolist() == [1, 7, 7]


def times(read, *spelled, **settings):
    text = "Forecast\nDate;a;b\n" + "".join(f"{time};1,5;2\n" for time in spelled)
    table = read(text, names=["b", "a"], reader=forecast_from_table, **settings)
    assert table.to_numpy().tolist() == [[2, 1.5]] * len(spelled)
    return table.index.strftime("%Y-%m-%d %H").tolist()


@pytest.mark.parametrize(
    "spelled",
    [
        ("2025-08-03T14:00:00", "2025-08-13"),
        ("03.08.2025 14:00", "13.08.2025"),
        ("8/3/25 2:00 PM", "8/13/25"),
        ("13 August 2025", "Aug 3, 2025 2pm"),
        ("2025/08/03 14:00", "20250813"),
    ],
)
def test_dates_as_people_spell_them(read, spelled):
    assert times(read, *spelled) == ["2025-08-03 14", "2025-08-13 00"]


@pytest.mark.parametrize(
    ("spelled", "message"),
    [
        (("03/08/2025", "04/08/2025"), "order of day and month is not clear"),
        (("13/08/2025", "08/14/2025"), "order of day and month is not clear"),
        (("August 3",), "no whole date"),
        (("2025-13-01",), "no whole date"),
        (("2025-08-03", "3 Aug 2025"), "appears twice"),
        (("2025-08-03T00:00Z", "2025-08-04"), "time zone"),
    ],
)
def test_unclear_dates_are_errors(read, spelled, message):
    with pytest.raises(InputError, match=message):
        times(read, *spelled)


def test_day_first_settles_it_and_a_workbook_needs_nothing(read, tmp_path):
    assert times(read, "03/08/2025", day_first=True) == ["2025-08-03 00"]
    assert times(read, "03/08/2025", day_first=False) == ["2025-03-08 00"]
    table = pd.DataFrame([RISK], [datetime.datetime(2025, 8, 3, 14)])
    table.to_excel(tmp_path / "risk.xlsx")
    assert (
        forecast_from_table(net(), tmp_path / "risk.xlsx").stack().to_dict()
        == table.stack().to_dict()
    )
