"""What `from_opendss` makes of each kind of element."""

import math
import re
from contextlib import suppress

import opendssdirect
import pandapower as pp
import pytest
from replay import BASES, CANYON, SOURCE, canyon, own_run, read, replay, risky, written

from pp_shutoff import InputError, load_blocks, run_shutoff
from pp_shutoff.opendss import plan_dss

pytestmark = pytest.mark.usefixtures("here")

LINE = "new line.l bus1=s bus2=a length=3 units=km"
LOAD = "new load.x bus1={} kv={} kw=400 vminpu=0.7 vmaxpu=1.3"
REGULATOR = "phases=1 kvas=[2000 2000] xhl=0.01 %loadloss=0.001"
CONTROL = "winding=2 vreg=126 band=1"
KINDS = {
    "one phase": ["new line.l bus1=s.2 bus2=a.2 phases=1 length=30 units=km",
                  LOAD.format("a.2 phases=1", 7.2)],
    "two phases": ["new line.l bus1=s.1.3 bus2=a.1.3 phases=2 length=30 units=km",
                   LOAD.format("a.1.3 phases=2", 12.47)],
    "rolled phases": [LINE.replace("bus2=a", "bus2=a.2.3.1"), LOAD.format("a", 12.47)],
    "loads that follow the voltage": [
        "edit vsource.source pu=1.05", LINE,
        *(f"new load.m{n} bus1=a kv=12.47 kw=100 model={n} vmaxpu=2" for n in (2, 4, 5))],
    "a load multiplier": [LINE, LOAD.format("a", 12.47), "set loadmult=0.4"],
    "a reactor and capacitors": [
        "new reactor.r bus1=s bus2=b r=3 x=9", "new capacitor.c bus1=b bus2=a kvar=9000 kv=3",
        "new capacitor.d bus1=a kvar=900 kv=12.47", "new reactor.e bus1=a kvar=100 kv=12.47",
        LOAD.format("a", 12.47)],
    "a split-phase transformer": [
        "new transformer.t phases=1 windings=3 buses=[s.3 a.1.0 a.0.2] kvs=[7.2 .12 .12]",
        "~ kvas=[500 500 500] %rs=[3 6 6] xhl=2 xht=2 xlt=1.4 %noloadloss=2",
        LOAD.format("a.1.2 phases=1", 0.24)],
    "a bank of three": [
        *(f"new transformer.t{n} phases=1 buses=[s.{n} a.{n}] kvs=[7.2 .277] kvas=[150 150] "
          "%loadloss=5 xhl=2" for n in (1, 2, 3)), LOAD.format("a", 0.48)],
    "three windings": [
        "new transformer.t windings=3 buses=[s a b] kvs=[12.47 4.3 .48] kvas=[1000 1000 1000]",
        "~ %rs=[3 3 3] xhl=5 xht=6 xlt=4", LOAD.format("a", 4.16),
        "new load.y bus1=b kv=.48 kw=300"],
    "an autotransformer": [
        "new autotrans.t buses=[s a] kvs=[12.47 4.16] kvas=[1000 1000] xhx=3", LOAD.format("a", 4.16)],
    "a reversible autotransformer": [
        "new autotrans.t buses=[s a] kvs=[12.47 4.16] kvas=[1000 1000] xhx=3", LOAD.format("a", 4.16),
        "new regcontrol.c transformer=t winding=2 vreg=122 band=2 ptratio=20 reversible=yes"],
    "a jumper between two nodes of a bus": [
        "new line.l bus1=s.1 bus2=a.1 phases=1 units=km", "new line.j bus1=a.1 bus2=a.2 phases=1",
        LOAD.format("a.2 phases=1", 7.2)],
    "an open-delta regulator with its jumper": [
        LINE,
        f"new transformer.r1 {REGULATOR} buses=[a.1.2 b.1.2] conns=[delta delta] kvs=[12.47 12.47]",
        "new transformer.r3 like=r1 buses=[a.3.2 b.3.2]",
        *(f"new regcontrol.c{n} transformer=r{n} {CONTROL} ptratio=104" for n in (1, 3)),
        "new line.jumper bus1=a.2 bus2=b.2 phases=1 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0",
        LOAD.format("b conn=delta", 12.47)],
    "regulators with buses of their own": [
        LINE,
        *(command.format(n=n) for n in (1, 2, 3) for command in (
            "new line.in{n} bus1=a.{n} bus2=p{n}.{n} phases=1 switch=y",
            f"new transformer.r{{n}} {REGULATOR} buses=[p{{n}}.{{n}} q{{n}}.{{n}}] kvs=[7.2 7.2]",
            "new regcontrol.c{n} transformer=r{n} winding=2 vreg=12{n} band=0.8 ptratio=60",
            "new line.out{n} bus1=q{n}.{n} bus2=b.{n} phases=1 length=0.001 units=km")),
        LOAD.format("b", 12.47)],
    "units": [
        LINE, LOAD.format("a", 12.47), "new generator.g bus1=a kv=12.47 kw=50 pf=1",
        "new pvsystem.p bus1=a.1 phases=1 kv=7.2 kva=40 pmpp=40 irradiance=0.5",
        "new storage.b bus1=a kv=12.47 kwrated=80 kva=80 %stored=50 state=charging",
        "new isource.i bus1=a amps=2"],
    "a source for each phase": [
        "edit vsource.source phases=1 bus1=s.1 basekv=7.2",
        "new vsource.b phases=1 bus1=s.2 basekv=7.2 angle=-120",
        "new vsource.c phases=1 bus1=s.3 basekv=7.2 angle=120", LINE, LOAD.format("a", 12.47)],
    "a neutral wire": [
        "new linecode.four nphases=4 units=km rmatrix=[.3|.05 .3|.05 .05 .3|.05 .05 .05 .6]",
        "~ xmatrix=[.8|.4 .8|.4 .4 .8|.4 .4 .4 .9] cmatrix=[9|0 9|0 0 9|0 0 0 9]",
        "new line.l bus1=s.1.2.3.0 bus2=a.1.2.3.4 linecode=four length=40 units=km",
        "new reactor.earth bus1=a.4 bus2=a.0 phases=1 r=5 x=0", LOAD.format("a.1.2.3.4", 12.47)],
}  # fmt: skip


def named(table):
    return table.set_index("name")


def source_error(master, net):
    pp.runpp(net, numba=False)
    return (
        1e3 * net.res_ext_grid.p_mw.sum() / sum(map(sum, replay(master).source_kva.values())).real
        - 1
    )


@pytest.mark.sweep(quick=4)
@pytest.mark.parametrize("kind", KINDS)
def test_the_balanced_net_draws_what_the_feeder_draws_and_keeps_its_load(kind):
    master = written(SOURCE, *KINDS[kind], BASES)
    net, _ = read(master)
    assert abs(source_error(master, net)) < 0.005
    result = run_shutoff(risky(net), switchable_lines="all", alpha=1)
    assert (result.load_served_fraction, len(result.switching)) == (1, 0)
    assert replay(master, plan_dss(result)).served == replay(master).served


def test_without_voltage_bases_the_windings_tell_the_voltages():
    net, _ = read(written(SOURCE, *KINDS["a split-phase transformer"]))
    assert named(net.bus).vn_kv.to_dict() == pytest.approx({"s": 12.47, "a": 0.12 * math.sqrt(3)})


def test_names_phases_coordinates_ratings_and_customers_are_kept():
    net, _ = read(CANYON)
    line, load, bus = named(net.line), named(net.load), named(net.bus)
    assert abs(source_error(CANYON, net)) < 0.005
    assert line.loc["orchard", ["phases", "max_i_ka", "length_km"]].tolist() == ["b", 0.14, 1]
    assert math.isnan(line.max_i_ka["canyon_in"])  # a switch's 400 A is a default
    assert load.loc["village_c", ["phases", "customers", "p_mw"]].tolist() == ["c", 140, 0.4]
    assert load.phases["farm"] == "b"  # both legs
    assert "[-120.966, 39.004]" in bus.geo["town"]
    assert bus.geo["farm"] == bus.geo["orchard"]
    regulator = named(net.trafo).loc["reg_a"]
    assert regulator[["sn_mva", "phases", "reversible"]].tolist() == [6, "abc", False]
    assert regulator.tap_pos == round(sum(replay(CANYON).taps.values()) / 3)
    assert named(net.sgen).grid_forming.to_dict() == {"diesel": False, "solar": False}
    assert named(net.switch).in_ka["orchard_fuse"] == 0.025


@pytest.mark.sweep(quick=6)
@pytest.mark.parametrize(
    ("commands", "kind", "operable", "closed"),
    [
        (["edit line.l switch=y"], "LBS", True, True),
        (["new recloser.d monitoredobj=line.l"], "CB", True, True),
        (["new relay.d monitoredobj=line.l"], "CB", True, True),
        (["new swtcontrol.d switchedobj=line.l"], "LBS", True, True),
        (["new fuse.d monitoredobj=line.l ratedcurrent=65"], "fuse", False, True),
        (["new swtcontrol.d switchedobj=line.l action=open"], "LBS", True, False),
        (["new relay.d monitoredobj=line.l state=open"], "CB", True, False),
        (["edit line.l switch=y", "open line.l"], "LBS", True, False),
        (["edit line.l switch=y enabled=no"], "LBS", True, False),
        (["edit line.l switch=y", "open line.l 1", "open line.l 2"], "LBS", True, False),
        (["open line.l 2"], "open point", False, False),
        (["new recloser.d line.l", "solve"], "CB", True, True),  # it trips at 1 A
        (["new fuse.d line.l", "solve", "disable fuse.d"], "fuse", False, True),
        (["new recloser.d line.l", "solve", "open line.l 1"], "CB", True, False),
        (["new fuse.d line.l ratedcurrent=65", "open line.l 1", "solve"], "fuse", False, False),
        (
            ["new recloser.d line.l phasetrip=99", "open line.l 1", "solve mode=daily"],
            "CB",
            True,
            True,
        ),
        (["new swtcontrol.d line.l state=open", "close line.l 1"], "LBS", True, True),
        (["new swtcontrol.d line.l action=open", "set controlmode=off"], "LBS", True, True),
        (["new swtcontrol.d line.l state=open lock=yes"], "LBS", False, False),
        (["new swtcontrol.d line.l", "disable line.l"], "LBS", True, False),
        (["edit line.l length=0.002 enabled=no", "new relay.d line.l"], "CB", True, False),
        (["edit line.l switch=y bus2=a.11.12.13"], "LBS", True, False),
        (["edit line.l switch=y linetype=swt_disc"], "DS", True, True),
        (["edit line.l", "~ LineType=SWT_REC"], "CB", True, True),
        (["batchedit line.^L linetype=swt_fuse switch=y"], "fuse", False, True),
        (["new linecode.c linetype=swt_elbow", "edit line.l linecode=c"], "DS", True, True),
    ],
)
def test_each_device_becomes_one_switch(commands, kind, operable, closed):
    net, _ = read(written(SOURCE, LINE, LOAD.format("a", 12.47), BASES, *commands))
    assert net.switch[["type", "operable", "closed"]].to_numpy().tolist() == [
        [kind, operable, closed]
    ]
    pp.runpp(net, numba=False)
    assert net.res_load.p_mw.sum() == pytest.approx(0.4 * closed)


def test_a_disabled_line_is_out_of_service_and_can_be_made_switchable():
    master = written(
        SOURCE, LINE + " enabled=no", "new line.m bus1=s bus2=a", LOAD.format("a", 12.47), BASES
    )
    net, _ = read(master)
    assert named(net.line).in_service.to_dict() == {"l": False, "m": True}
    result = run_shutoff(risky(net, m=1), max_risk=0, switchable_lines="all")
    field = replay(master, plan_dss(result))
    assert (field.live_lines, field.served) == ({"l"}, {"x": 400})


def test_switches_side_by_side_on_different_phases_act_as_one():
    poles = (f"new line.p{n} bus1=s.{n} bus2=a.{n} phases=1 switch=y" for n in (1, 2, 3))
    master = written(SOURCE, *poles, "new line.l bus1=a bus2=b", LOAD.format("b", 12.47), BASES)
    net, _ = read(master)
    assert len(load_blocks(net)) == 2
    result = run_shutoff(risky(net, l=1), max_risk=0)
    assert result.switching.name.tolist() == ["p1 + p2 + p3"]
    assert replay(master, plan_dss(result)).live_lines == set()


def test_a_switch_that_stands_open_on_one_pole_is_not_closed_on_it():
    master = canyon("open line.ridge_in 1 2", "disable generator.diesel", "disable pvsystem.solar")
    net, warnings = read(master)
    assert named(net.line).phases["ridge_in"] == "ac"
    assert "Load.camp is left out of the net, since one of its phases is dead" in warnings
    run_shutoff(risky(net, ridge=1), max_risk=0)
    back = plan_dss(run_shutoff(risky(net), min_load_fraction=1, start="present", max_operations=0))
    assert "ridge" not in replay(master, back).live_lines


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize(
    ("command", "warning"),
    [
        ("edit load.village_a kw=2500", "the balanced net draws"),
        (f'redirect "{CANYON}"', "Clear discards Circuit.canyon"),
        ("disable load.camp", "Load.camp is left out"),
        ("new fault.f bus1=camp r=1e6", "Fault.f is left out"),
        ("new swtcontrol.c switchedobj=capacitor.village", "SwtControl.c is left out"),
        ("new line.short bus1=camp bus2=hut length=2", "length of Line.short has no unit"),
        ("new line.x bus1=town.2 bus2=spur_end.1 phases=1 switch=y enabled=n", "x is not operable"),
        ("edit fuse.orchard_fuse ratedcurrent=0.1\nsolve", "Fuse.orchard_fuse trips"),
    ],
)
def test_what_is_left_out_or_guessed_is_named(command, warning):
    assert warning not in read(CANYON)[1]
    assert warning in read(canyon(command))[1]


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ([SOURCE, "set allowduplicates=yes", LINE, LINE], "Line.l is defined more than once"),
        (["! nothing"], "defines no circuit"),
        ([SOURCE, "new gicline.g bus1=s bus2=a"], "GICLine.g is of a kind that is not modelled"),
        ([SOURCE, LINE, "new load.x bus1=a kv=12.47 kw=1e7 vminpu=0 vlowpu=0"], "has no solution"),
        ([SOURCE, LINE, "disable vsource.source"], "has no source"),
        ([SOURCE, LINE, "set defaultbasefrequency=50"], "Vsource.source has a frequency of 60 Hz"),
        ([SOURCE + " pu=0", LINE], "no voltage at bus s, a"),
        ([SOURCE, LINE, "new fault.f bus1=a bus2=b"], "Fault.f joins two buses"),
        ([SOURCE, LINE, "set cktmodel=positive"], "without phases"),
        ([SOURCE, LINE, "new fuse.f line.l 0"], "monitoredterm=0 does not exist"),
        ([SOURCE, LINE + " length=-3"], "Length of Line.l is negative"),
        ([SOURCE, LINE, "new load.x bus1=a numcust=-1"], "NumCust of Load.x is negative"),
        (
            [
                SOURCE,
                "new line.j bus1=s.1 bus2=s.4 phases=1",
                "new line.l bus1=s.4 bus2=a.4 phases=1",
            ],
            "Line.l carries a phase on a node above 3",
        ),
        (
            [
                SOURCE,
                LINE,
                "new isource.b bus1=b amps=9",
                "new load.b bus1=b",
                "open isource.b 1",
            ],
            "voltage at bus b, though no line",
        ),
    ],
)
def test_a_feeder_that_cannot_be_planned_is_refused(commands, cause):
    with pytest.raises(InputError, match=f"Master.dss.*{cause}"):
        read(written(*commands))


def test_the_manual_names_only_properties_that_exist():
    page = (CANYON.parents[2] / "docs/opendss-properties.md").read_text("utf-8")
    dss, rows = own_run(CANYON).dss, re.findall(r"^\| (\w+) \|(.*`.*)$", page, re.MULTILINE)
    assert len(rows) > 14
    for kind, cells in rows:
        with suppress(opendssdirect.DSSException):  # a control has nothing to control
            dss(f"new {kind}.sample")
        known = {name.lower() for name in dss.Element.AllPropertyNames()}
        assert {name.lower() for name in re.findall(r"`([^`.]+)`", cells)} <= known


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee123", "iowa240", "smartds_p12u"])
def test_public_feeders_draw_the_same_within_two_percent(data, name):
    master = data / "opendss" / name / "Master.dss"
    assert abs(source_error(master, read(master)[0])) < 0.02
