"""A state that fails is seen early, leaves no trace, and is screened before OpenDSS."""

import numpy as np
import pytest
from plans import reading_of
from replay import SOURCE, canyon, islanding, own_run, read, risky, written

from pp_shutoff import run_shutoff
from pp_shutoff.network import Step
from pp_shutoff.opendss import plan_dss, settling
from pp_shutoff.opendss.flow import FeederFlow
from pp_shutoff.opendss.session import Session
from pp_shutoff.support import thresholds

pytestmark = pytest.mark.usefixtures("here")

# Its solar turns the regulator backward. With the town off, it carries less than its threshold.
BACKWARD = (
    SOURCE,
    "new line.in bus1=s bus2=a units=km length=3",
    "new transformer.reg buses=[a b] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01",
    "new regcontrol.reg transformer=reg winding=2 vreg=126 ptratio=60 band=2 reversible=y "
    "revneutral=y revthreshold=100",
    "new load.b bus1=b kv=12.47 kw=10",
    "new line.sw_sun bus1=b bus2=c switch=y",
    "new pvsystem.sun bus1=c kv=12.47 kva=900 pmpp=900",
    "new line.sw_town bus1=b bus2=d switch=y",
    "new load.d bus1=d kv=12.47 kw=400",
)
# The capacitor is far too large for its band once the load is off.
HUNTING = (
    SOURCE,
    "new line.in bus1=s bus2=a units=km length=3",
    "new load.a bus1=a kv=12.47 kw=100 kvar=300",
    "new capacitor.c bus1=a kv=12.47 kvar=1200",
    "new capcontrol.c capacitor=c element=line.in type=kvar onsetting=50 offsetting=-100 ptratio=1 ctratio=1",
    "new line.sw bus1=a bus2=b switch=y",
    "new load.b bus1=b kv=12.47 kw=100 kvar=900",
)


def counting(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *own: calls.append(own) or function(*own))
    return calls


def flows_and_states(master):
    """The judge, its quicker flow, and each state with some of the switches open."""
    scenario = reading_of(risky(read(master)[0]), strict_limits=False).scenario
    states = [scenario.normal]
    for levers in scenario.network.switches.levers:
        states += [state.after(Step("open", levers[0])) for state in states]
    return scenario.judge.flow(scenario), scenario.judge.quicker(scenario, []), states


@pytest.mark.parametrize("lines", [BACKWARD, HUNTING])
def test_the_quick_flow_gives_what_a_new_run_gives_after_any_state(lines, monkeypatch):
    judge, quick, states = flows_and_states(written(*lines))
    expected = [judge(state) for state in states]
    compiled = counting(monkeypatch, Session, "_compile")
    for number in np.random.default_rng(0).integers(len(states), size=20):
        found = quick(states[number])
        assert bool(found) == bool(expected[number])
        assert not found or found.vm == pytest.approx(expected[number].vm, abs=2e-4, nan_ok=True)
    assert not compiled


def test_a_regulator_faces_in_the_users_own_run_as_in_the_field():
    """It stays backward within its threshold, and so at its neutral tap, 5 % below its set voltage."""
    judge, _, states = flows_and_states(written(*BACKWARD))
    assert np.nanmax(judge(states[-1]).vm) < 1.01


def test_controls_that_hunt_are_seen_within_a_few_rounds(monkeypatch):
    _, quick, (normal, hunting) = flows_and_states(master := written(*HUNTING))
    assert quick(normal)
    with pytest.raises(Exception, match="Max Control Iterations"):
        own_run(master, "set maxcontroliter=200\nopen line.sw 1")
    rounds = counting(monkeypatch, settling, "_converges")
    assert quick(hunting) is None
    assert len(rounds) < 10


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", range(4))
def test_the_screen_costs_no_load_and_no_step_its_check(seed, monkeypatch):
    def planned():
        net = islanding(read(master)[0])
        net.line["wildfire_risk"] = np.random.default_rng(seed).uniform(size=len(net.line)) ** 3
        return run_shutoff(net, max_risk_fraction=0.3), net

    master = canyon()
    expected = planned()[0]
    monkeypatch.setattr(thresholds, "SCREENED_NODES", 0)
    result, net = planned()
    assert result.objective == pytest.approx(expected.objective)
    assert result.bound <= expected.objective + 1e-9
    assert result.switching.checked.all()
    assert own_run(master, plan_dss(result)).served == set(net.load.name[net.load.in_service])


def test_the_screen_spares_opendss_a_tie_that_has_no_chance(monkeypatch):
    master = written(
        SOURCE,
        "new line.sw bus1=s bus2=a switch=y",
        "new line.hot bus1=a bus2=a2 units=km",
        "new line.sw2 bus1=a2 bus2=b switch=y",
        "new load.b bus1=b kv=12.47 kw=3000 pf=1",
        "new line.far bus1=s bus2=c r1=0.55 x1=0.1 r0=0.55 x0=0.1 length=20 units=km",
        "new line.tie bus1=c bus2=b switch=y enabled=no",
        # Regulators elsewhere give the masters their widest margin.
        *(
            f"new transformer.r{n} buses=[s r{n}] kvs=[12.47 12.47] kvas=[900 900] xhl=0.01"
            for n in range(3)
        ),
        *(f"new regcontrol.r{n} transformer=r{n} winding=2 vreg=120 ptratio=60" for n in range(3)),
    )

    def flows_with_the_tie():
        solved.clear()
        assert run_shutoff(risky(read(master)[0], hot=1), max_risk=0).load_served_mw == 0
        return sum(
            (s.topology.closed & ~s.network.switches.normally_closed).any() for _, s in solved
        )

    solved = counting(monkeypatch, FeederFlow, "__call__")
    assert flows_with_the_tie()
    monkeypatch.setattr(thresholds, "SCREENED_NODES", 0)
    assert not flows_with_the_tie()
