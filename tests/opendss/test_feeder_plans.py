"""Plans on feeders, replayed in OpenDSS."""

import json
import pickle
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import feeder
from plans import as_given, reading_of
from replay import BASES, CANYON, SOURCE, canyon, islanding, read, replay, risky, written
from saved import text

from pp_shutoff import InputError, report_html, run_schedule, run_shutoff, validate_shutoff
from pp_shutoff.cli import main
from pp_shutoff.network import Topology
from pp_shutoff.opendss import plan_dss

pytestmark = pytest.mark.usefixtures("here")

NO_HIGHWAY = "disable line.highway"
VILLAGE = {"village_a", "village_b", "village_c"}
BEHIND_THE_REGULATOR = "edit line.highway_tie bus2=village\nedit line.highway length=3"


def planned(master, risks, **settings):
    """The result and the field. The plan is clean there, and says what is so."""
    net = risky(islanding(read(master)[0]), **risks)
    result = run_shutoff(net, **{"max_risk": 0} | settings)
    field = replay(master, plan_dss(result))
    assert field.holds
    assert field.live_lines <= set(net.line.name[net.line.in_service])
    assert set(field.served) == set(net.load.name[net.load.in_service])
    assert validate_shutoff(net).empty
    return result, field


def test_a_tie_and_an_island_keep_everyone_on_at_each_step():
    result, field = planned(CANYON, {"canyon": 1, "ridge": 1})
    assert result.load_served_fraction == 1
    assert {"canyon", "ridge"}.isdisjoint(field.live_lines)
    parts = plan_dss(result).split("! Step ")
    assert len(parts) == len(result.switching) + 1
    for count, change in enumerate(result.switching.load_change_mw.cumsum(), 2):
        after = replay(CANYON, "! Step ".join(parts[:count]))
        assert after.holds
        assert sum(after.served.values()) == pytest.approx(2100 + 1e3 * change)
    lowest = min(field.vm, key=field.vm.get)
    assert result.phases.min_vm_pu["a"] == pytest.approx(field.vm[lowest], abs=1e-3)
    assert (result.judge, result.summary()["judge"]) == ("OpenDSS", "OpenDSS")
    assert re.search(r"Worst phase.{0,60}>a<.{0,60}0\.904 pu at bus pass", report_html(result))
    assert plan_dss(pickle.loads(pickle.dumps(result))) == plan_dss(result)


def test_a_single_phase_tie_feeds_no_three_phase_area():
    _, field = planned(canyon(NO_HIGHWAY), {"canyon": 1})
    assert VILLAGE.isdisjoint(field.served)


def test_a_single_phase_tie_feeds_a_single_phase_area():
    hut = "new line.hut bus1=spur_end.1 bus2=hut.1 phases=1 switch=y"
    master = canyon(
        "edit line.spur bus1=foot.1 bus2=head.1",
        "new line.spur_in bus1=town.1 bus2=foot.1 phases=1 switch=y",
        "new line.spur_out bus1=head.1 bus2=spur_end.1 phases=1 switch=y",
        hut, "new load.hut bus1=hut.1 phases=1 kv=7.2 kw=20", BASES,
    )  # fmt: skip
    _, field = planned(master, {"spur": 1})
    assert "hut" in field.served


@pytest.mark.parametrize(
    ("unit", "forms"),
    [
        ("", True),
        ("edit generator.diesel phases=1 bus1=camp.1 kv=7.2 kva=900", False),
        # 90 kW on one phase is within the 250 kVA, but not within a third of it.
        ("new load.pump bus1=camp.2 phases=1 kv=7.2 kw=60 pf=1", False),
        ("disable generator.diesel\nnew storage.b bus1=camp kv=12.47 kwrated=200 kva=200", False),
    ],
)
def test_an_island_needs_a_root_for_each_phase(unit, forms):
    _, field = planned(canyon(unit), {"ridge": 1})
    assert ("camp" in field.served) == forms


def test_a_battery_can_be_told_to_form_an_island_and_a_generator_to_give_more():
    master = canyon(
        "new storage.b bus1=camp kv=12.47 kwrated=60 kva=90 kwhrated=900", "edit load.camp kw=200"
    )
    net = risky(read(master)[0], ridge=1)
    net.storage["grid_forming"], net.sgen["grid_forming"] = True, False
    field = replay(master, plan_dss(run_shutoff(net, max_risk=0)))
    assert "camp" in field.served
    assert 0 <= field.source_kva["shutoff_storage_b"].sum().real <= 60.1
    assert abs(field.source_kva["shutoff_storage_b"]).max() <= 30.1


@pytest.mark.parametrize("reversible", [False, True])
def test_a_regulator_is_fed_from_behind_only_if_it_is_reversible(reversible):
    settings = "batchedit regcontrol..* reversible=yes revneutral=yes revthreshold=1" * reversible
    load = "new load.lodge bus1=pass kv=12.47 kw=60"
    _, field = planned(canyon(BEHIND_THE_REGULATOR, load, settings), {"canyon": 1})
    assert (set(field.served) >= VILLAGE) == reversible


def test_a_state_is_judged_alike_whatever_came_before():
    """Under its threshold a regulator keeps the direction that it last had."""
    master = canyon(
        BEHIND_THE_REGULATOR, "new load.lodge bus1=canyon_head kv=12.47 kw=300",
        "batchedit regcontrol..* reversible=yes revvreg=120 revband=2 revthreshold=20",
    )  # fmt: skip
    net = read(master)[0]
    scenario = reading_of(net, risk=0 * net.line.length_km).scenario
    network, judge = scenario.network, scenario.judge

    def tied_without(name):
        names = net.switch.name[[devices[0] for devices in network.switches.devices]]
        topology = Topology.fed(
            network, ~names.isin([name, "spur_tie"]).to_numpy(), network.units.is_root
        )
        return as_given(scenario, topology)

    quick = judge.quicker(scenario, [])
    quick(tied_without("canyon_in"))
    after_reverse = quick(tied_without("canyon_out"))
    afresh = judge.flow(scenario)(tied_without("canyon_out"))
    assert after_reverse.vm == pytest.approx(afresh.vm, abs=1e-3, nan_ok=True)


def test_a_step_is_judged_with_a_control_that_measures_in_another_island():
    """The island needs its capacitor, which comes on only once the ridge is dead."""
    master = canyon(
        "edit load.camp kw=170 kvar=200", "disable pvsystem.solar",
        "new capacitor.camp bus1=camp kv=12.47 kvar=200 states=[0]",
        "new capcontrol.camp capacitor=camp element=line.ridge type=voltage ptratio=60 on=90 off=110",
    )  # fmt: skip
    result, field = planned(master, {"ridge": 1})
    assert "camp" in field.served
    assert result.switching.name.tolist()[-1] == "diesel"


def test_a_line_with_a_device_at_each_end_comes_back_one_end_at_a_time():
    master = canyon(
        "new line.long bus1=town bus2=camp linecode=main length=9 units=km",
        "new recloser.near line.long 1 phasetrip=900", "new recloser.far line.long 2 phasetrip=900",
        "open line.ridge_out 1", "disable generator.diesel",
    )  # fmt: skip
    net = risky(read(master)[0], long=1)
    run_shutoff(net, max_risk=0)
    result = run_shutoff(risky(net, ridge=1), max_risk=0, start="present")
    assert {"near", "far"} <= set(result.switching.name)
    field = replay(master, plan_dss(result))
    assert field.holds and "camp" in field.served and "ridge" not in field.live_lines


def test_a_blackout_leaves_no_voltage_at_a_lone_source_bus():
    master = written(
        SOURCE,
        "new line.l bus1=s.2 bus2=a.2 phases=1",
        "new load.a bus1=a.2 phases=1 kv=7.2",
        BASES,
    )
    assert planned(master, {"l": 1})[1].vm == {}


def test_the_taps_as_they_stand_turn_no_plan_down():
    master = canyon(
        "edit line.canyon length=0.1", "edit line.plateau length=17", "edit line.highway length=22",
        "batchedit load.village kw=400", "batchedit regcontrol..* vreg=119", BASES,
    )  # fmt: skip
    _, field = planned(master, {"canyon": 1})
    assert set(field.served) >= VILLAGE
    frozen = "set controlmode=off\nopen line.canyon_out 1\nenable line.highway_tie"
    assert min(replay(master, frozen).vm.values()) < 0.89
    assert (
        run_shutoff(risky(read(master)[0], canyon=1), max_risk=0, ac_check=False).load_shed_mw > 1
    )


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize(
    "limit",
    [
        "edit line.highway normamps=70",
        "edit line.highway length=24",
        "new fuse.f line.highway ratedcurrent=70",
    ],
)
def test_a_tie_is_refused_for_its_worst_phase(limit):
    """On the mean of its phases, the highway could carry the village."""
    net = risky(read(canyon(limit))[0], canyon=1)
    assert run_shutoff(net, max_risk=0, ac_check=False, write_back=False).load_served_fraction == 1
    _, field = planned("Master.dss", {"canyon": 1})
    assert VILLAGE.isdisjoint(field.served)


def test_a_low_phase_is_held_for_itself():
    """Phase a is low as given. That is no licence for phase b."""
    master = written(
        SOURCE, "new line.l bus1=s bus2=a r1=4 x1=0.1 r0=4 x0=0.1 length=4 units=km",
        "new load.a bus1=a.1 phases=1 kv=7.2 kw=500 pf=1 vminpu=0.5",
        "new line.in bus1=s.2 bus2=p.2 phases=1 switch=y", "new line.risky bus1=p.2 bus2=q.2 phases=1",
        "new line.out bus1=q.2 bus2=b.2 phases=1 switch=y",
        "new line.tie bus1=a.2 bus2=b.2 phases=1 switch=y enabled=n",
        "new load.b bus1=b.2 phases=1 kv=7.2 kw=400 pf=1 vminpu=0.5", BASES,
    )  # fmt: skip
    tied = replay(master, "open line.out 1\nenable line.tie").vm
    assert tied["a.1"] < tied["a.2"] < 0.9
    assert run_shutoff(risky(read(master)[0], risky=1), max_risk=0).load_served_mw == 0.5


def test_an_area_that_is_normally_dead_gets_its_voltage_base():
    master = canyon(
        "new line.new_tie bus1=town bus2=estate switch=y enabled=n",
        "new line.estate bus1=estate bus2=estate_end units=km",
        "new load.estate bus1=estate_end kv=12.47 kw=50", BASES,
    )  # fmt: skip
    assert "estate" in planned(master, {})[1].served


def test_opendss_follows_the_edits_of_a_net_and_its_profiles():
    master = canyon("set loadmult=0.5")
    net = risky(read(master)[0], canyon=1)
    net.load.loc[net.load.name == "town_a", "in_service"] = False
    net.switch.loc[net.switch.name == "ridge_in", ["closed", "operable"]] = False
    net.sgen["grid_forming"] = False
    village = net.load.index[net.load.name == "village_a"][0]
    risk = pd.DataFrame([net.line.wildfire_risk] * 2).reset_index(drop=True)
    profiles = {("load", "p_mw"): pd.DataFrame({village: [0.3, 0.9]})}
    light, heavy = run_schedule(net, risk, max_risk=0, profiles=profiles).plans
    field = replay(master, plan_dss(light))
    assert field.served["village_a"] == pytest.approx(600)  # before the multiplier
    assert {"town_a", "camp"}.isdisjoint(field.served)
    assert VILLAGE.isdisjoint(replay(master, plan_dss(heavy)).served)


def test_validate_sees_a_wrong_feed_by_its_names():
    net = read(CANYON)[0]
    net.switch["closed"] = ~net.switch.name.isin(["canyon_out", "highway_tie"])
    assert "switch 8 (spur_tie) feeds an area on fewer phases" in " ".join(
        validate_shutoff(net).message
    )


def test_a_name_stays_a_name():
    names = ["a b", "x!y", "it's", 'say"so', "(=)", "a//b", "caf\xe9"]
    lines = [f"new [line.{name}] bus1=s bus2=b{n} switch=y" for n, name in enumerate(names)]
    lines += [f"new line.l{n} bus1=b{n} bus2=c{n} units=km" for n in range(len(names))]
    master = written(SOURCE, *lines, "new load.x bus1=s kv=12.47 kw=1", BASES)
    net = read(master)[0]
    net.line["wildfire_risk"] = 1.0 * ~net.line.name.isin(names)
    net.switch["name"] += "\nnew load.smuggled bus1=s kv=12.47 kw=1"
    field = replay(master, plan_dss(run_shutoff(net, max_risk=0)))
    assert (field.live_lines, list(field.served)) == (set(), ["x"])


def test_only_a_feeder_has_a_script():
    with pytest.raises(InputError, match="from_opendss"):
        plan_dss(run_shutoff(feeder([1])))


def random_feeder(seed):
    """Sections of one or three phases, each with a switch at its head, and two ties."""
    random, lines, nodes = np.random.default_rng(seed), [SOURCE], {"s": ".1.2.3"}
    for n in range(5):
        parent = random.choice(list(nodes))
        own = (
            nodes[parent] if random.random() < 0.6 else "." + random.choice([*nodes[parent][1::2]])
        )
        wires, nodes[f"b{n}"] = f"phases={len(own) // 2}", own
        lines.append(f"new line.sw{n} bus1={parent}{own} bus2=h{n}{own} {wires} switch=y")
        lines.append(f"new line.l{n} bus1=h{n}{own} bus2=b{n}{own} {wires} r1=.5 x1=.5 r0=1 x0=1.5 "
                     f"length={random.uniform(1, 6):.2f} units=km normamps=150")  # fmt: skip
        lines += [f"new load.d{n}{k} bus1=b{n}.{k} phases=1 kv=7.2 kw={random.integers(20, 200)}"
                  for k in own[1::2]]  # fmt: skip
    for n in range(2):
        a, b = random.choice(list(nodes), 2, replace=False)
        if shared := "".join(f".{k}" for k in nodes[a][1::2] if k in nodes[b]):
            lines.append(
                f"new line.t{n} bus1={a}{shared} bus2={b}{shared} phases={len(shared) // 2} switch=y"
            )
            lines.append(f"open line.t{n} 1")
    risks = {f"l{n}": random.uniform(0, 1) ** 2 for n in range(5)}
    return written(*lines, BASES), risks


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("seed", range(5))
def test_the_plan_is_the_best_that_holds_in_opendss(seed):
    master, risks = random_feeder(seed)
    switches = re.findall(r"line\.((?:sw|t)\d) bus1", master.read_text())
    budget, best = sum(risks.values()) / 2, 0
    for closed in (c for count in range(6) for c in combinations(switches, count)):
        field = replay(
            master, "\n".join(f"{'close' if s in closed else 'open'} line.{s} 1" for s in switches)
        )
        is_radial = len({*closed} & field.live_lines) == len(risks.keys() & field.live_lines)
        if field.holds and is_radial and sum(risks.get(n, 0) for n in field.live_lines) <= budget:
            best = max(best, sum(field.served.values()))
    assert sum(planned(master, risks, max_risk=budget)[1].served.values()) == best


def test_a_day_on_the_command_line():
    """Plan, plan again from the present state, and restore. Each plan.dss follows the master."""
    text("line,risk\nLINE.Canyon,4\nridge,2\n", "wind.csv")
    text("name,risk\nLine.highway,4\nLine.ridge,2\n", "later.csv")
    text("switch,operable\nFuse.Orchard_Fuse,yes\nline.valley,no\n", "switches.csv")
    text("unit,grid_forming\nGenerator.Diesel,no\n", "units.csv")
    text("unit,grid_forming\ndiesel,yes\n", "forming.csv")
    text("load,must_serve\nLoad.TOWN_A,yes\n", "loads.csv")
    goal = ["--default-risk=0", "--max-risk=0"]
    sheets = ["--switches=switches.csv", "--loads=loads.csv", "--units=forming.csv"]
    assert main(["run", str(CANYON), "--risk=wind.csv", *goal, *sheets, "--out=1"]) == 0
    assert (
        main(["run", "1/net.json", "--risk=later.csv", *goal, "--units=units.csv", "--out=2"]) == 0
    )
    assert main(["validate", "2/net.json"]) == 0
    assert main(["restore", "2/net.json", "--out=3"]) == 0
    first, second, last = (replay(CANYON, Path(f"{n}/plan.dss").read_text()) for n in "123")
    assert first.holds and "camp" in first.served and "canyon" not in first.live_lines
    assert second.holds and "camp" not in second.served and "highway" in first.live_lines
    assert (last.served, last.live_lines) == (replay(CANYON).served, replay(CANYON).live_lines)
    assert list(last.source_kva) == ["source"]
    net = pp.from_json("2/net.json")
    assert net.switch.operable[:2].tolist() == [False, True]
    assert net.load.name[net.load.must_serve].tolist() == ["town_a"]
    assert pp.from_json("3/net.json").sgen.grid_forming.tolist() == [False, False]
    assert "LinDistFlow" in json.loads(Path("2/summary.json").read_text())["bound_covers"]


def test_a_master_that_holds_a_plan_is_planned_from_there():
    text("line,risk\ncanyon,4\nridge,2\n", "wind.csv")
    flags = ["--risk=wind.csv", "--default-risk=0", "--max-risk=0"]
    assert main(["run", str(CANYON), *flags, "--out=1"]) == 0
    now = canyon("redirect 1/plan.dss")
    assert main(["run", str(now), *flags, "--out=1"]) == 2  # it would overwrite its input
    assert main(["run", str(now), *flags, "--out=2"]) == 0
    assert pd.read_csv("2/switching.csv").empty


def test_the_other_commands_take_a_feeder(capsys):
    text("time,Line.canyon\n2025-08-13 12:00,0\n2025-08-13 18:00,4\n", "forecast.csv")
    text("line,risk\ncanyon,4\n", "wind.csv")
    flags = ["--risk=forecast.csv", "--default-risk=0", "--max-risk=0", "--write-net=1", "--out=s"]
    assert main(["schedule", str(CANYON), *flags]) == 0
    assert "canyon" not in replay(CANYON, Path("s/plan_2025-08-13_1800.dss").read_text()).live_lines
    assert main(["tradeoff", str(CANYON), "--risk=wind.csv", "--default-risk=0", "--points=2"]) == 0
    assert main(["blocks", str(CANYON)]) == main(["validate", str(CANYON)]) == 0
    assert "No violations." in capsys.readouterr().out
