"""The sheet of candidates as people write it."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from investing import CABLE
from saved import text, village, workbook

from pp_shutoff import InputError
from pp_shutoff.inputs.candidates import read_candidates
from pp_shutoff.inputs.money import read_sum

pytestmark = pytest.mark.usefixtures("here")
HEADER = "Kind,Cost,Line,Bus,To bus,Std type,Length (km),Power (MW),Factor\n"


def read(content):
    return read_candidates(village(), text(content))[0]


def test_words_and_units():
    header = "Measure;Cost ($M);Line;Bus;To bus;Conductor;Length (mi);Size (kW);Risk factor;Max gust (mph)"
    rows = f"""Sectionalizer;0,15;oak hill;1;;;;;;
Tie line;700k;;0;3;{CABLE.lower()};2;;;
Microgrid;9;;2;;;;500;;
Covered conductor;1,5;Ridge;;;;;;35%;50
Undergrounding;4;Ridge;;;;;;;"""
    switch, tie, unit, cover, bury = read(f"Plan 2031\n{header}\n{rows}")
    assert [own.cost for own in (switch, tie, unit, cover, bury)] == [15e4, 7e5, 9e6, 15e5, 4e6]
    assert (switch.line, switch.bus, bury.kind, bury.line) == (11, 1, "bury", 12)
    assert (tie.std_type, tie.length_km, unit.p_mw) == (CABLE, pytest.approx(3.218688), 0.5)
    assert (cover.factor, cover.max_gust_ms) == pytest.approx((0.35, 22.352))


@pytest.mark.parametrize(
    "cell", ['"$120,000"', "120k", "0.12M", "120000 USD", '"120,000.00"', "1.2e5"]
)
def test_a_cost_in_any_usual_spelling(cell):
    assert read(f"Kind,Line,Cost\nbury,Ridge,{cell}\n")[0].cost == pytest.approx(120_000)


def test_a_workbook_and_a_frame_say_the_same():
    rows = [["Name", "Kind", "Line", "Cost ($000)"], ["East", "bury", "Ridge", 250]]
    (own,), labels = read_candidates(village(), workbook(Candidates=rows))
    frame = pd.DataFrame({"kind": "bury", "line": 12.0, "cost": 250e3}, ["x"])
    (other,), index = read_candidates(village(), frame)
    assert (own.name, own.line, own.cost, labels.tolist()) == ("East", 12, 250e3, [2])
    assert (other.name, other.line, other.cost, index.tolist()) == ("bury Ridge", 12, 250e3, ["x"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("bury,,Ridge", "row 3 has no cost"),
        ("bury,0,Ridge", "row 3 has no cost"),
        ("bury,-5,Ridge", "row 3 has no cost"),
        ("bury,cheap,Ridge", "'cheap' in row 3"),
        ("bury,#REF!,Ridge", "row 3, where a formula"),
        ("bury,1,", "row 3 names no line"),
        ("bury,1,Rigde", "row 3: the line name 'Rigde' is not in the net. Did you mean 'Ridge'"),
        ("Total,9,", "row 3 has no kind"),
        ("switch,1,Ridge", "row 3 names no bus"),
        ("switch,1,Ridge,0", "row 3 is at no end of Ridge"),
        ("switch,1,Ridge,77", "row 3: the bus index '77' is not in the net"),
        (f"tie,1,,1,1,{CABLE},1", "row 3 begins and ends at one bus"),
        (f"tie,1,,1,3,{CABLE},0", "row 3 has no length"),
        ("tie,1,,1,3,string,1", "row 3 has the std_type 'string'"),
        ("generator,1,,1,,,,0", "row 3 has no power"),
        ("cover,1,Ridge", "row 3 would change nothing"),
        ("cover,1,Ridge,,,,,,35", "row 3 has the factor 35"),
    ],
)
def test_a_fault_names_its_row(row, message):
    with pytest.raises(InputError, match=message):
        read(f"{HEADER}bury,1,Mill road\n{row}\n")


def test_a_frame_names_its_row_by_its_index():
    frame = pd.DataFrame({"kind": "bury", "line": [12, 99], "cost": 1}, ["west", "east"])
    with pytest.raises(InputError, match="row east: the line index '99'"):
        read_candidates(village(), frame)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Kind,Line,Cost per mile\nbury,Ridge,3", "Give the whole cost"),
        ("Kind,Bus,Cost,Power\ngenerator,1,1,500", "'Power' has no unit"),
        ('Kind,Line,Cost\nbury,Ridge,"120,000"', "decimal or a thousands"),
        ("Kind,Line,Cost,Price\nbury,Ridge,1,2", "Keep one"),
        ("Kind,Line,Cost\n", "lists no candidate"),
    ],
)
def test_what_is_unclear_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@given(st.integers(1, 10**10))
def test_a_sum_reads_back(amount):
    spellings = amount, f"${amount:,}", f"{amount / 1e3:.3f}k", f"{amount / 1e6:.6f} million"
    assert [read_sum("budget", own) for own in spellings] == pytest.approx([amount] * 4)
    assert read_sum("cost", f"{amount}/km", True) == amount
    assert read_sum("cost", amount, True) == pytest.approx(amount / 1.609344)


@pytest.mark.parametrize("value", ["1,5M", "lots", "", True, float("nan"), "2M/mile"])
def test_a_sum_that_is_unclear_is_refused(value):
    with pytest.raises(InputError, match="Give a sum"):
        read_sum("budget", value)
