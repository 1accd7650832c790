"""Operator sheets and load profiles, from Python and from the command line."""

import copy
import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from nets import assert_same_tables
from saved import command, text, unwarned, village, workbook

from pp_shutoff import (
    InputError,
    InputWarning,
    apply_sheets,
    read_profiles,
    restore,
    run_schedule,
    run_shutoff,
    validate_shutoff,
)
from pp_shutoff.cli import main
from pp_shutoff.risk import from_table

pytestmark = pytest.mark.usefixtures("here")
BOOK = {
    "Loads": [
        ["Critical customers"],
        ["Load", "Must serve", "Customers", "Group", "Notes"],
        ["school", "x", 40, "north", "shelter"],
        ["farm", None, 2, None, None],
    ],
    "Lines": [["Segment", "Must off?"], ["Ridge", True]],
    "Switches": [["Switch", "Locked"], ["S2", "yes"]],
}


def applied(net=None, **sheets):
    net = village() if net is None else net
    unwarned(apply_sheets, net, **{kind: text(content) for kind, content in sheets.items()})
    return net


@pytest.mark.parametrize(
    ("heading", "yes", "no"),
    [
        ("must_off", "True", "False"),
        ("Must off", "yes", "no"),
        ("MUST-OFF", "x", ""),
        ("MustOff?", "TRUE", "FALSE"),
        ("Must off (Y/N)", "Y", "n"),
        (" must  off ", "1", "0"),
        ("Must be off", "\u2713", "-"),
        ("Must off", "WAHR", "FALSCH"),
        ("Must off", "1.0", "0.0"),
    ],
)
def test_flags_as_people_spell_them(heading, yes, no):
    for key, lines in (("Name", ("ridge", "Mill road")), ("Line", (12, 10))):
        net = applied(lines=f"{key};{heading}\n{lines[0]};{yes}\n{lines[1]};{no}")
        assert net.line.must_off.tolist() == [False, False, True]


def test_one_workbook_serves_all_three_and_the_plan_obeys_it():
    net, book = village(), workbook(corner=(2, 2), **BOOK)
    unwarned(apply_sheets, net, lines=book, loads=book, switches=book)
    assert net.switch.operable.tolist() == [True, False, True]
    # The school must stay, and the locked switch ties the clinic to it.
    assert run_shutoff(net, 0.01).customers_served == 41
    assert run_shutoff(net, 0.99, start="normal").customers.name.tolist() == ["farm"]


def test_rows_left_out_and_empty_cells_keep_the_nets_values():
    net = village()
    net.load["priority"], net.load["must_serve"] = [2, 3, 4], [True, True, False]
    applied(net, loads="name,priority,must serve\nschool,,no\nfarm,9,")
    assert net.load.priority.tolist() == [2, 3, 9]
    assert net.load.must_serve.tolist() == [False, True, False]
    with pytest.warns(InputWarning, match=r'empty for load 1 \(clinic\), which keeps the "yes"'):
        apply_sheets(net, loads=text("name,must serve\nclinic,\nfarm,x"))


def test_dataframe_and_other_kinds_of_load():
    net = village()
    pp.create_motor(net, 2, 0.1, 0.9, name="pump")
    apply_sheets(net, loads=pd.DataFrame({"priority": [5, 7]}, ["pump", "farm"]))
    assert (net.motor.priority[0], net.load.priority[2]) == (5, 7)


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("loads", "name,must serve\nschol,x", "Did you mean 'school' for 'schol'"),
        ("loads", "Site,must serve\nschol,x\nfarm,x", "Did you mean 'school'"),
        ("loads", "index,must serve\n7,x", "index '7' is not in the net"),
        ("loads", "name,must serve\nfarm,x\nFarm,no", "more than once"),
        ("loads", "name,must serve\n,x", "row 2 names no load"),
        ("loads", "name,must serve\nfarm,maybe", "'maybe' in row 2"),
        ("loads", "name,must serve\nfarm,#N/A", "lookup failed"),
        ("loads", "name,must srve\nfarm,x", "If it means must_serve"),
        ("loads", "name,must serve,critical\nfarm,x,x", "both 'must serve' and 'critical'"),
        ("loads", "name,priority\nfarm,high", "'high' in row 2 is not a number"),
        ("loads", "name,customers\nfarm,-3", "negative or infinite in row 2"),
        ("loads", "index,name,priority\n0,farm,3", "the name is not that of the load"),
        ("loads", "name\nfarm", "no header row with the net's loads"),
        ("lines", "name,max loading\nRidge,0.8", "Write 80 for 80 %"),
        ("switches", "name,operable\nS9,no", "not in the net"),
    ],
)
def test_fault_is_named_and_nothing_is_written(kind, content, message):
    net, book = village(), workbook(**BOOK)
    before = copy.deepcopy(net)
    with pytest.raises(InputError, match=message):
        apply_sheets(net, **{"lines": book, "switches": book, kind: text(content)})
    assert_same_tables(net, before)


def test_column_that_is_not_read_is_named():
    with pytest.warns(InputWarning, match="the column 'Importance' is not read"):
        apply_sheets(village(), loads=text("name,customers,Importance\nfarm,2,9"))


def test_requirement_beside_the_risk_counts_in_python_too():
    net = village()
    risk = from_table(net, text("name,risk,Must off\nMill road,1,\nOak hill,1,\nRidge,1,x"))
    assert run_shutoff(net, 1, risk=risk).load_served_mw == 2
    assert run_shutoff(net).load_served_mw == 2
    restore(net)
    assert_same_tables(net, village())


@pytest.mark.parametrize(
    ("table", "column", "meant"),
    [
        ("line", "Must off", "line.must_off"),
        ("line", "must_of", "line.must_off"),
        ("load", "MustServe", "load.must_serve"),
        ("load", "critical", "load.must_serve"),
        ("line", "max_loading_pct", "line.max_loading_percent"),
        ("switch", "locked", "switch.operable"),
        ("switch", "must_off", "into net.line"),
    ],
)
def test_near_miss_of_a_requirement_in_the_net_is_refused(table, column, meant):
    net = village()
    net[table][column] = True
    for call in (run_shutoff, validate_shutoff):
        with pytest.raises(InputError, match=f"{column!r}.*{meant}"):
            call(net)


def test_near_miss_that_changes_no_requirement_is_only_named():
    net = village()
    net.load["Priority"], net.line["must_off_monday"], net.line["must_off"] = 2, True, False
    assert len(run_shutoff(net).warnings) == 2


def test_sheets_stay_in_the_planned_net_until_it_is_restored():
    net, book = village(), workbook(**BOOK)
    net.load["customers"] = [1, 2, 3]
    risk = text("name,risk,Must off\nMill road,1,\nOak hill,1,no\nRidge,0,x")
    assert command("run", net, "--risk", risk, "--loads", book, "--switches", book) == 0
    assert main(["run", "out/net.json", "--alpha", "0.01", "--out", "again"]) == 0
    assert json.loads(Path("again/summary.json").read_text())["customers_served"] == 42
    sound = text("name,Must off\nRidge,no", "sound.csv")
    assert main(["restore", "again/net.json", "--lines", sound, "--out", "back"]) == 0
    assert_same_tables(pp.from_json("back/net.json"), pp.from_json("net.json"))


def test_two_sheets_that_disagree_stop_the_run(capsys):
    risk = text("name,risk,Must off\nMill road,1,\nOak hill,1,\nRidge,0,no")
    assert command("run", village(), "--risk", risk, "--lines", workbook(**BOOK)) == 2
    assert "disagree on must_off for line 12 (Ridge)" in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize(
    "content",
    [
        "time,school,farm\n2025-08-13,2,0.5\n2025-08-14,1,3",
        "time,0,2\n2025-08-13,2,0.5\n2025-08-14,1,3",
        "Date;farm (kW);school [kW]\n13.08.2025;500;2000\n14.08.2025;3000;1000",
        "Customer,2025-08-13,2025-08-14\nschool,2,1\nfarm,0.5,3",
        "load,kW 2025-08-13,kW 2025-08-14\nschool,2000,1000\nfarm,500,3000",
        "time,load,p_mw\n2025-08-13,0,2\n2025-08-13,2,.5\n2025-08-14,0,1\n2025-08-14,2,3",
        "time,site,P (kW)\n2025-08-13,school,2e3\n2025-08-13,farm,500\n"
        "2025-08-14,school,1e3\n2025-08-14,farm,3000",
    ],
)
def test_profiles_in_each_layout_keep_the_power_factor(content):
    net = village()
    net.load["q_mvar"] = [0.5, 0, 0.2]
    profiles = unwarned(read_profiles, net, text(content))
    assert profiles["load", "p_mw"].to_dict("list") == {0: [2, 1], 2: [0.5, 3]}
    assert profiles["load", "q_mvar"].to_numpy().ravel() == pytest.approx([1, 0.1, 0.5, 0.6])
    risk = text("date,10,11,12\n2025-08-13,0,0,0\n2025-08-14,0,0,0", "risk.csv")
    assert command("schedule", net, "--risk", risk, "--profiles", "table.csv") == 0
    assert pd.read_csv("out/periods.csv").load_served_mw.tolist() == [3.5, 5]


def test_one_curve_for_all_loads_and_reactive_power():
    profiles = read_profiles(village(), text("time,scaling\n2025-08-13,0.5\n2025-08-14,120%"))
    risk = pd.DataFrame(0, pd.to_datetime(["2025-08-13", "2025-08-14"]), [10, 11, 12])
    schedule = run_schedule(village(), risk, profiles=profiles)
    assert schedule.periods.load_served_mw.tolist() == pytest.approx([1.5, 3.6])
    profiles = read_profiles(village(), text("time,load,kW,kvar\n2025-08-13,farm,800,300"))
    assert [table[2].item() for table in profiles.values()] == [0.8, 0.3]


def test_doubtful_profiles():
    with pytest.warns(InputWarning, match="peak at 900 MW, and draw 1 MW"):
        read_profiles(village(), text("time,farm (MW)\n2025-08-13,900"))
    with pytest.raises(InputError, match="peak at 900 MW"):
        read_profiles(village(), text("time,farm\n2025-08-13,900"))
    with pytest.warns(InputWarning, match=r"load 2 \(farm\) keeps the net's p_mw"):
        read_profiles(village(), text("time,farm,school\n2025-08-13,2,1\n2025-08-14,,1"))
    for header, message in (("farm (kWh)", "Give MW or kW"), ("frm", "Did you mean 'farm'")):
        with pytest.raises(InputError, match=message):
            read_profiles(village(), text(f"time,{header}\n2025-08-13,1"))


@pytest.mark.parametrize(
    ("codec", "groups"),
    [
        ("cp1252", ["Größe Höhe", "Cañada", "Åsen"]),
        ("cp1251", ["Городская школа", "Районная больница", "Северная ферма"]),
        ("cp932", ["北部の学校", "町の診療所", "川向こうの農場"]),
    ],
)
def test_labels_keep_their_script_where_no_name_tells_the_code_page(codec, groups):
    net = village()
    rows = [f"{name};{group}" for name, group in zip(net.load.name, groups, strict=True)]
    Path("loads.csv").write_bytes("\r\n".join(["name;group", *rows]).encode(codec))
    apply_sheets(net, loads="loads.csv")
    assert net.load.group.tolist() == groups


def test_a_list_without_any_tick_is_not_passed_over():
    with pytest.warns(InputWarning, match="no value for any load"):
        apply_sheets(village(), loads=text("name,critical\nclinic,\nschool,"))
