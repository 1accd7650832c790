"""Scripts as people have them, and what reading one must not do."""

import json
import os
import shutil
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from nets import assert_same_tables
from opendssdirect.OpenDSSDirect import OpenDSSDirect
from replay import BASES, CANYON, SOURCE, canyon, islanding, read, replay, risky, written

from pp_shutoff import InputError, restore, run_shutoff, validate_shutoff
from pp_shutoff.opendss import plan_dss
from pp_shutoff.opendss.read import script

pytestmark = pytest.mark.usefixtures("here")

TEXT = CANYON.read_text("utf-8")
LINE, LOAD = "new line.l bus1=s bus2=a units=km", "new load.x bus1=a kv=12.47 kw=100"
STORED = Path(__file__).parents[1] / "stored/canyon_format_1.json"


def everything(folder="."):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*")}


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace("\n", "\r\n").encode() + b"\x1a",
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.upper().replace(" ", "\t").encode(),
        f"! Stra\xdfe\n/* New Line.no\nbus1=x */\n// more\n{TEXT}".encode("cp1252"),
        f"{TEXT}solve\nshow voltages\nPlot profile\nExport currents\nsave circuit\n".encode(),
    ],
    ids=["windows", "mac", "mark", "utf-16", "capitals and tabs", "comments", "output"],
)
def test_a_saved_file_gives_the_same_net(saved):
    shutil.copy(CANYON.with_name("coordinates.csv"), ".")
    Path("Master.dss").write_bytes(saved)
    net, clean = read("Master.dss")[0], read(CANYON)[0]
    for name in ("bus", "line", "switch", "load", "trafo"):
        pd.testing.assert_frame_equal(net[name], clean[name])


@pytest.mark.parametrize(
    "call",
    [
        r"Redirect Parts\LINES.DSS",
        r'redir "C:\Users\Some One\feeder\parts\lines.dss"',
        r"compile (.\parts\Lines)",
        "cd PARTS\nredirect lines.dss",
        'set datapath="parts"\nredirect lines.dss',
        "var @folder=parts\nredirect @folder\\lines.dss",
    ],
)
def test_a_path_is_found_as_on_windows(call):
    written(LINE, r"redirect ..\Loads.dss", name="feeder/parts/lines.dss")
    written(LOAD, name="feeder/loads.DSS")
    net, _ = read(written(SOURCE, call, BASES, name="feeder/Master.dss"))
    assert net.load.p_mw.tolist() == [0.1]


def test_values_from_files_travel_with_the_net():
    written("20", "250", "70", name="Shapes/Day.CSV")
    written("0.1,0.5", "1,0.5", name="Shapes/efficiency.csv")
    shape = r"new loadshape.d npts=3 mult=(file=shapes\day.csv) useactual=yes"
    curve = "new xycurve.e npts=2 csvfile=shapes/Efficiency.csv"
    solar = "new pvsystem.p bus1=a kv=12.47 kva=100 pmpp=100 effcurve=e"
    net, _ = read(written(SOURCE, LINE, shape, LOAD + " daily=d", curve, solar, BASES))
    shutil.rmtree("Shapes")
    result = run_shutoff(risky(net))
    assert result.islands.source_p_mw.tolist() == pytest.approx([0.25 - 0.05], abs=1e-3)
    assert "edit" not in plan_dss(result)


def test_missing_coordinates_are_only_a_warning():
    net, warnings = read(written(SOURCE, LINE, LOAD, BASES, "buscoords gone.csv"))
    assert "Master.dss, line 6: the coordinates in 'gone.csv' are left out" in warnings
    assert len(net.load) == 1


def test_a_run_over_time_is_left_out_with_a_warning():
    net, warnings = read(canyon("set mode=yearly number=100000000", "solve"))
    assert "line 2: mode=yearly is left out" in warnings
    assert net.load.equals(read(CANYON)[0].load)


def test_reading_and_planning_start_nothing_and_write_nothing(tmp_path):
    program = written("#!/bin/sh", f"touch {tmp_path}/ran", name="program.sh")
    program.chmod(0o755)
    master = written(
        f'redirect "{CANYON}"',
        f"set editor={program.resolve()} datapath={tmp_path} tracecontrol=yes log=yes recorder=yes",
        "set demandinterval=yes casename=case querylog=yes",
        "new energymeter.m line.valley action=zonedump",
        "new loadshape.s npts=1 mult=[1]",
        "~ act=dblsave",
        "regcontrol.reg_a.debug=yes",
        f"generator.diesel.usermodel={program.resolve()}",
        "solve", "sho voltages", f"export voltages {tmp_path}/v.csv", f"save circuit dir={tmp_path}/c",
        f"doscmd {program.resolve()}", "fileedit Master.dss", "dump", "? line.valley.length",
        name="feeder/Master.dss",
    )  # fmt: skip
    before = everything(), everything(CANYON.parent)
    net, warnings = read(master)
    assert "usermodel" in warnings and "doscmd is left out" in warnings
    net.opendss.loc[0, "text"] = net.opendss.text[0][:-1] + f"\nexport voltages {tmp_path}/w.csv:"
    assert run_shutoff(risky(net, canyon=1)).load_served_fraction == 1
    assert (everything(), everything(CANYON.parent)) == before
    assert os.getcwd() == str(tmp_path)


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        ("new line.m bus1=a bus2=b lenth=3", "lenth"),
        ("new line.m bus1=a bus2=b linecode=none_such", "none_such"),
        ("new line.m bus1=a bus2=b length=three", "three"),
        ("new generator.g bus1=a colour=red", "colour"),
        (LINE, "Duplicate"),
        ("nwe line.m", "no OpenDSS command"),
        ("redirect gone.dss", "no file 'gone.dss'"),
        ("redirect master.dss", "circle"),
        ("new loadshape.s npts=1 mult=(file=gone.csv)", "no file 'gone.csv'"),
        ("rephase startline=line.l", "not run here"),
    ],
)
def test_a_broken_file_is_named_with_its_line(broken, cause):
    written(LINE, "", broken, name="Lines.dss")
    with pytest.raises(InputError, match=f"Lines.dss, line 3: .*{cause}"):
        read(written(SOURCE, "redirect Lines.dss"))


def test_a_feeder_past_the_limits_is_refused_before_any_command_runs(monkeypatch):
    monkeypatch.setattr(script, "MAX_COMMANDS", 100)
    written(*["! line"] * 60, name="part.dss")
    with pytest.raises(InputError, match="past the limit"):
        read(written("new line.before_any_circuit", "redirect part.dss", "redirect part.dss"))
    with Path("large.dss").open("wb") as file:
        file.truncate(101 * 2**20)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read("large.dss")


def test_feeders_do_not_affect_each_other():
    plain = written(SOURCE, LINE, LOAD, BASES, name="plain.dss")
    first, _ = read(plain)
    other, _ = read(
        written("set defaultbasefrequency=50", SOURCE, LINE, LOAD, "set loadmult=3", BASES)
    )
    again, _ = read(plain)
    assert (other.f_hz, again.f_hz) == (50, 60)
    assert_same_tables(again, first)
    nets = first, other, read(CANYON)[0], again
    served = [run_shutoff(risky(net)).islands.source_p_mw.sum() for net in nets]
    assert served == pytest.approx([0.1, 0.3, 2.1, 0.1], rel=0.03)


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("kind", ["json", "excel", "released"])
def test_a_stored_net_keeps_its_feeder(kind):
    net = risky(islanding(read(CANYON)[0]), canyon=1, ridge=1)
    run_shutoff(net, max_risk=0)
    if kind == "excel":
        pp.to_excel(net, "net.xlsx")
    loaded = {
        "json": lambda: pp.from_json_string(pp.to_json(net)),
        "excel": lambda: pp.from_excel("net.xlsx"),
        "released": lambda: pp.from_json(str(STORED)),
    }[kind]()
    assert validate_shutoff(loaded).empty
    result = run_shutoff(risky(loaded, highway=1), max_risk=0, start="present")
    assert result.judge == "OpenDSS"
    assert "highway" not in replay(CANYON, plan_dss(result)).live_lines
    pp.runpp(loaded, numba=False)
    assert loaded.res_load.p_mw.sum() == pytest.approx(2.1)
    restore(loaded)
    pp.to_excel(loaded, "restored.xlsx")
    assert loaded.switch.closed.tolist() == read(CANYON)[0].switch.closed.tolist()


def test_the_services_of_format_1_get_their_limits():
    net = pp.from_json(str(STORED))
    restore(net)
    assert net.trafo.max_loading_percent[net.trafo.name == "farm"].item() == 0
    net.load.loc[net.load.name == "farm", "p_mw"] = 0.07
    result = run_shutoff(risky(net), max_risk=0)
    assert "Even in the normal state, trafo 1 (farm) carries" in str(result)
    assert "where 110 % is allowed" in str(result)
    assert net.opendss.version.eq(1).all()


def test_a_net_of_format_1_that_took_a_trip_for_an_open_switch_is_refused():
    net = risky(read(written(SOURCE, LINE, LOAD, "new recloser.r line.l", BASES, "solve"))[0])
    net.opendss["version"], net.switch["closed"] = 1, False
    with pytest.raises(InputError, match="switch r was read as open"):
        run_shutoff(net)


def test_coordinates_count_in_the_order_of_the_script():
    written("s,1,1", "a,2,2", name="xy.csv")
    moves = "setbusxy bus=s x=9 y=9", "buscoords xy.csv", "setbusxy bus=a x=3 y=4"
    net, _ = read(written(SOURCE, LINE, LOAD, BASES, *moves))
    assert [json.loads(point)["coordinates"] for point in net.bus.geo] == [[1, 1], [3, 4]]


def test_many_feeders_share_a_few_engines():
    """OpenDSSDirect.py never frees one."""
    counts = []
    for kw in range(1, 9):
        read(written(SOURCE, LINE, f"{LOAD} kw={kw}", BASES))
        counts.append(len(OpenDSSDirect._ctx_to_dss))
    assert counts[-1] == counts[3]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda net: pp.create_load(net, 2, 0.1), "load 8 is not in the OpenDSS feeder"),
        (lambda net: net.line.update({"length_km": {0: 30.0}}), "line.length_km has changed"),
        (lambda net: net.load.drop(0, inplace=True), "rows of load"),
        (lambda net: net.opendss.update({"version": {0: 3}}), "Upgrade"),
    ],
)
def test_an_edit_that_opendss_would_not_see_is_refused(edit, cause):
    net = risky(read(CANYON)[0])
    edit(net)
    with pytest.raises(InputError, match=cause):
        run_shutoff(net)


def test_a_net_that_has_lost_its_feeder_says_so():
    net = risky(read(written(SOURCE, LINE, LOAD, BASES))[0])
    del net["opendss"]
    result = run_shutoff(net)
    assert result.judge == "runpp"
    assert "net.opendss is gone" in result.warnings[0]
