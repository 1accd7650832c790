"""The limits of customers, windings and protection, and what units and loads give and draw."""

import math

import pytest
from replay import BASES, CANYON, SOURCE, canyon, islanding, own_run, read, risky, written

from pp_shutoff import run_shutoff, validate_shutoff
from pp_shutoff.opendss import plan_dss

pytestmark = pytest.mark.usefixtures("here")

LINE = "new line.l bus1=s bus2=a units=km"
BATTERY = "disable generator.diesel\nnew storage.b bus1=camp kv=12.47 kwrated=400"
LODGE = (
    "new transformer.lodge buses=[pass lodge] kvs=[12.47 .48] kvas=[{0} {0}] xhl=1 %loadloss={1}"
)


def planned(master, **risks):
    net = risky(read(master)[0], **risks)
    result = run_shutoff(net, max_risk=0)
    assert validate_shutoff(net).empty
    return result, own_run(master, plan_dss(result))


def kva(run, element):
    run.dss.Circuit.SetActiveElement(element)
    return complex(*run.dss.CktElement.TotalPowers()[:2])


def lowest_pu(run, bus):
    run.dss.Circuit.SetActiveBus(bus)
    return min(run.dss.Bus.puVmagAngle()[::2])


def test_a_transfer_takes_no_service_out_of_the_band():
    lodge = LODGE.format(75, 3), "new load.lodge bus1=lodge kv=.48 kw=50 pf=1", BASES
    master = canyon("edit line.highway length=17", *lodge)
    tied = own_run(master, "open line.canyon_out 1\nenable line.highway_tie")
    assert (
        lowest_pu(tied, "lodge")
        < 0.9
        < min(lowest_pu(tied, "pass"), lowest_pu(own_run(master), "lodge"))
    )
    result, run = planned(master, canyon=1)
    assert result.customers_off > 0
    assert "lodge" not in run.served or lowest_pu(run, "lodge") >= 0.9


@pytest.mark.parametrize("kw", [54.5, 80], ids=["nearly full", "overloaded"])
def test_a_service_may_draw_what_a_lower_voltage_explains(kw):
    load = f"new load.lodge bus1=lodge kv=.48 kw={kw * 0.93} pf=1 vminpu=0.7"
    master = canyon(LODGE.format(50, 0.1), load, "edit line.highway length=17", BASES)
    result, run = planned(master, canyon=1)
    amps = kva(run, "transformer.lodge").real / 3 / (7.2 * lowest_pu(run, "pass"))
    assert amps > 55 / 3 / 7.2
    assert result.customers_off == 0


def test_a_low_voltage_main_is_not_overloaded_by_dropping_its_solar():
    master = written(
        SOURCE, "new transformer.t buses=[s v] kvs=[12.47 .48] kvas=[900 900]",
        "new line.main bus1=v bus2=a length=0.1 units=km normamps=100",
        "new line.sw bus1=a bus2=b switch=y", "new line.hot bus1=b bus2=c length=0.05 units=km",
        "new load.a bus1=a kv=.48 kw=110 pf=1", "new pvsystem.p bus1=c kv=.48 kva=60 pmpp=60", BASES,
    )  # fmt: skip
    assert 110 / 0.48 / math.sqrt(3) > 100
    assert planned(master, hot=1)[1].served == set()


@pytest.mark.parametrize("secondary", ["delta", "wye] buses=[s0 s.1.2.3.4"])
def test_without_a_ground_voltages_count_between_the_phases(secondary):
    master = written(
        "new circuit.t basekv=69 bus1=s0",
        f"new transformer.t kvs=[69 12.47] kvas=[5000 5000] buses=[s0 s] conns=[wye {secondary}]",
        *(command.format(n=n, nodes=nodes) for n, nodes in enumerate((".1.2", ".2.3", ".3.1"))
          for command in (
            "new line.sw{n} phases=2 bus1=s{nodes} bus2=h{n}{nodes} switch=y",
            "new line.l{n} phases=2 bus1=h{n}{nodes} bus2=b{n}{nodes} length=6 units=km",
            "new load.x{n} phases=1 bus1=b{n}{nodes} conn=delta kv=12.47 kw=20")), BASES,
    )  # fmt: skip
    result, run = planned(master, l0=1)
    assert lowest_pu(run, "s") < 0.9
    assert run.served == {"x1", "x2"}
    assert result.ac.min_vm_pu == pytest.approx(1, abs=0.01)


def test_a_neutral_that_is_earthed_through_a_resistance_counts_as_grounded():
    master = written(
        "new circuit.t basekv=69 bus1=g",
        "new transformer.t kvs=[69 12.47] buses=[g s.1.2.3.4] conns=[delta wye] wdg=2 rneut=20",
        "new load.x bus1=s.1 phases=1 kv=7.2 kw=100 pf=1", BASES,
    )  # fmt: skip
    result, run = planned(master)
    run.dss.Circuit.SetActiveBus("s")
    assert result.ac.min_vm_pu == pytest.approx(run.dss.Bus.puVmagAngle()[0], abs=1e-3)
    assert result.ac.min_vm_pu < 0.97


@pytest.mark.parametrize(
    ("transformer", "load", "percent"),
    [
        ("autotrans.t buses=[s a] conns=[series wye] kvs=[12.47 4.16] kvas=[1000 1000] xhx=1",
         "bus1=a kv=4.16 kw=800", 80),
        ("transformer.t windings=3 buses=[s a b] kvs=[12.47 4.16 .48] kvas=[5000 5000 500] xht=1",
         "bus1=b kv=.48 kw=450", 90),
    ],
    ids=["autotransformer", "tertiary"],
)  # fmt: skip
def test_each_winding_has_its_own_rating(transformer, load, percent):
    result, _ = planned(written(SOURCE, f"new {transformer}", f"new load.x {load} pf=1", BASES))
    assert result.ac.max_trafo_loading_percent == pytest.approx(percent, abs=1.5)


@pytest.mark.parametrize(
    ("device", "amps"),
    [
        ("fuse.d line.l", math.nan),
        ("fuse.d line.l ratedcurrent=65 enabled=no", 65),
        ("fuse.d line.l fusecurve=amps", 200),
        ("recloser.d line.l", math.nan),
        ("recloser.d line.l phasetrip=300", 300),
        ("recloser.d line.l phasetrip=300 phaseinst=250", 250),
        ("recloser.d line.l phasetrip=300 enabled=no", math.nan),
        ("relay.d line.l phasecurve=very_inv phasetrip=400", 400),
        ("relay.d line.l phasetrip=400", math.nan),  # without a curve it never trips
    ],
)
def test_protection_is_rated_by_its_curve_and_setting(device, amps):
    curve = "new tcc_curve.amps npts=2 c_array=[200 4000] t_array=[300 0.02]"
    net, _ = read(written(SOURCE, LINE, curve, f"new {device}", BASES))
    assert 1e3 * net.switch.in_ka.item() == pytest.approx(amps, nan_ok=True)


@pytest.mark.parametrize(
    "own", ["", "model=6", "model=7", "status=fixed", "status=exempt", "growth=g"]
)
def test_a_load_draws_what_opendss_makes_of_its_multipliers(own):
    written("2,1.1", "4,1.02", name="growth.csv")
    master = written(
        SOURCE, LINE, "new growthshape.g npts=2 csvfile=growth.csv",
        f"new load.x bus1=a kv=12.47 kw=100 kvar=40 {own}", "set loadmult=0.5 %growth=5 year=7", BASES,
    )  # fmt: skip
    net = risky(read(master)[0])
    drawn = 1e3 * complex(*net.load[["p_mw", "q_mvar"]].iloc[0])
    assert drawn == pytest.approx(kva(own_run(master), "load.x"), rel=2e-3)
    net.load[["p_mw", "q_mvar"]] = 0.3, 0.07
    run = own_run(master, plan_dss(run_shutoff(net)))
    assert kva(run, "load.x") == pytest.approx(300 + 70j, rel=2e-3)


@pytest.mark.parametrize(
    "unit",
    [
        "generator.u kw=80 pf=1 kva=500\nset genmult=0.5",
        "generator.u kw=80 pf=1 kva=500 dispmode=loadlevel dispvalue=2",
        "generator.u kw=80 pf=1 kva=500\nnew gendispatcher.d line.l kwlimit=10",
        "storage.u kwrated=400 kwhrated=900 controlmode=gfm",
        "storage.u kwrated=400 kwhrated=900\nnew storagecontroller.d line.l kwtarget=350",
    ],
)
def test_a_unit_gives_what_it_is_set_to(unit):
    load = "new load.x bus1=a kv=12.47 kw=400"
    master = written(SOURCE, LINE, load, f"new {unit.replace(' ', ' bus1=a kv=12.47 ', 1)}", BASES)
    net = risky(read(master)[0])
    net.sgen["p_mw"], net.storage["p_mw"] = 0.2, -0.2
    run = own_run(master, plan_dss(run_shutoff(net)))
    assert kva(run, unit.split()[0]).real == pytest.approx(-200, rel=0.01)


def test_a_generator_that_holds_a_voltage_keeps_its_kvar_limits():
    unit = "new generator.u bus1=a kv=12.47 kw=100 model=3 vpu=1.04 maxkvar=300 minkvar=-50"
    net = risky(read(master := written(SOURCE, LINE + " length=9", unit, BASES))[0])
    assert net.sgen[["min_q_mvar", "max_q_mvar"]].iloc[0].tolist() == [-0.05, 0.3]
    net.sgen["p_mw"] = 0.05
    run = own_run(master, plan_dss(run_shutoff(net)))
    assert kva(run, "generator.u") == pytest.approx(-50 - 300j, rel=0.01)


@pytest.mark.parametrize(
    ("unit", "carries"),
    [
        ("", True),
        ("edit generator.diesel kw=20 kva=250 model=7", False),
        ("edit generator.diesel usefuel=yes fuelkwh=900 %fuel=20", False),  # all is reserve
        ("edit generator.diesel usefuel=yes fuelkwh=900 %fuel=60", True),
        (f"{BATTERY} controlmode=gfm", True),
        (f"{BATTERY} controlmode=gfm %kwrated=10", False),
    ],
)  # fmt: skip
def test_a_root_carries_no_more_than_the_files_give_it(unit, carries):
    net = risky(islanding(read(canyon(unit))[0]), ridge=1)
    assert (run_shutoff(net, max_risk=0).customers_off == 0) == carries


@pytest.mark.parametrize(
    ("unit", "name"),
    [
        ("", "Generator.diesel"),
        (BATTERY, "Storage.b"),
    ],
)
def test_the_summary_says_what_a_unit_would_gain_if_it_could_form_an_island(unit, name):
    result, run = planned(canyon(unit), ridge=1)
    assert "camp" not in run.served
    gain = f"If {name} could form an island, 0.12 MW and 25 customers more would stay on."
    assert gain in str(result) and gain in result.summary()["more_islands"]


def test_a_unit_that_would_gain_nothing_is_not_named():
    assert "more_islands" not in planned(CANYON, canyon=1)[0].summary()


def test_validate_sees_an_overload_that_an_edit_has_made_since_the_plan():
    net = risky(read(CANYON)[0])
    run_shutoff(net, max_risk=0)
    net.load.loc[net.load.name == "farm", "p_mw"] = 0.07  # on a transformer of 50 kVA
    assert "(farm) carries" in " ".join(validate_shutoff(net).message)


def test_an_open_line_has_its_impedance():
    net, _ = read(
        written(SOURCE, LINE + " r1=0.7 r0=0.7 units=km", "open line.l 2", BASES, "solve")
    )
    assert net.line.r_ohm_per_km.item() == pytest.approx(0.7)


def test_a_line_with_a_geometry_is_in_metres():
    wire = "new wiredata.w rac=0.3 runits=km gmrac=0.5 gmrunits=cm diam=1.5 radunits=cm"
    shape = "new linespacing.g nconds=3 nphases=3 x=[0 1 2] h=[9 9 9] units=m"
    line = "new line.l bus1=s bus2=a spacing=g wires=[w w w] length=500"
    net, warnings = read(written(SOURCE, wire, shape, line, BASES))
    assert (net.line.length_km.item(), warnings) == (0.5, "")
    assert net.line.r_ohm_per_km.item() == pytest.approx(0.3, rel=0.05)
