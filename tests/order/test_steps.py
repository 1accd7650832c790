"""The limits at every step, and who waits in the dark, as a crew with `runpp` finds them."""

import copy
import itertools
import json
import os
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from crew import Crew
from nets import buses, feeder, line, towns, with_units
from oracle import column
from pandapower.toolbox import merge_nets

from pp_shutoff import InputError, report_html, run_schedule, run_shutoff


def followed(net, *goal, **options):
    """The result, and the crew after its steps. The way back is followed too."""
    after = copy.deepcopy(net)
    result = run_shutoff(after, *goal, **options)
    crew = Crew(net).follow(result.switching)
    crew.assert_at(after)
    crew.assert_as_announced(result.switching)
    assert crew.interrupted == set(result.interruptions["index"])
    home = copy.deepcopy(crew).follow(result.switching_back)
    home.assert_home()
    home.assert_as_announced(result.switching_back)
    return result, crew


def holding(net, *goal, **options):
    result, crew = followed(net, *goal, **options)
    for steps in (result.switching, result.switching_back):
        assert steps.checked.all()
        assert not steps.violation.any()
    return result, crew


def is_sound(net):
    """Radial as given, with a power flow that converges."""
    crew = Crew(net)
    roots = net.ext_grid.bus.tolist()
    return crew.given is not None and crew.field.is_radial(crew.opened, roots, crew.live)


def position(steps, action, element):
    return steps.step[(steps.action == action) & (steps.element == element)].iloc[0]


@pytest.mark.sweep
@pytest.mark.parametrize("transfer", ["open", "closed"])
def test_random_nets_with_units(transfer):
    announced, count = [], int(os.environ.get("PP_SHUTOFF_NETS", 6))
    first = 2000 if transfer == "open" else 3000
    nets = (with_units(seed, ("CB", "DS", None)) for seed in itertools.count(first))
    for number, net in enumerate(itertools.islice(filter(is_sound, nets), count)):
        result, crew = followed(net, 0.3 + number % 6 / 10, transfer=transfer, mip_gap=0.05)
        customers = column(net.load, "customers", 1.0)[list(crew.interrupted)]
        assert result.customers_interrupted == customers.sum()
        assert transfer == "closed" or not crew.loops
        announced += [steps.violation.any() for steps in (result.switching, result.switching_back)]
    print(f"{sum(announced)} of {len(announced)} orders name a broken limit")
    assert np.mean(announced) <= 0.05


def last_ready_first(steps):
    """The steps in an order that is as unlike theirs as the column `after` allows."""
    waits = {row.step: set(map(int, row.after.split())) for row in steps.itertuples()}
    done = []
    while ready := [step for step in waits if step not in done and waits[step] <= set(done)]:
        done.append(max(ready))
    assert len(done) == len(steps)
    return steps.set_index("step", drop=False).loc[done]


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize(
    "first", range(4000, 4000 + 50 * int(os.environ.get("PP_SHUTOFF_NETS", 3)), 50)
)
def test_steps_hold_in_any_order_that_keeps_to_after(first):
    net = next(
        filter(is_sound, (with_units(n, ("CB", "DS", None)) for n in itertools.count(first)))
    )
    planned = copy.deepcopy(net)
    steps = run_shutoff(planned, 0.4, mip_gap=0.05).switching
    in_turn, crew = (Crew(net).follow(own) for own in (steps, last_ready_first(steps)))
    crew.assert_at(planned)
    assert crew.interrupted == in_turn.interrupted
    assert (bool(crew.broken), bool(crew.loops)) == (bool(in_turn.broken), bool(in_turn.loops))


def test_a_step_waits_for_those_of_its_own_part_alone():
    """Two substations feed two towns each. On either side, one town moves to the other's line."""
    net = merge_nets(towns(9), towns(9), validate=False, std_prio_on_net1=True)
    steps = holding(net)[0].switching
    side = (net.switch.bus[steps["index"]] >= len(net.bus) / 2).to_numpy()
    for own in (steps[side], steps[~side]):
        assert len(own) > 1
        assert own.after.tolist() == ["", *map(str, own.step[:-1])]


@pytest.mark.parametrize("scaling", [1, 0.5])
def test_solar_is_curtailed_before_a_weak_tie_takes_it(scaling):
    net = towns(9, ka=0.1)
    pp.create_sgen(net, 1, 9 / scaling, scaling=scaling, controllable=True)
    steps = holding(net)[0].switching
    assert position(steps, "set", "sgen") < position(steps, "close", "switch")
    most_mw = 1 + 3**0.5 * 20 * 0.1
    assert steps.p_mw.dropna().item() * scaling == pytest.approx(most_mw, rel=0.03)


def test_battery_set_point_has_the_sign_of_its_table():
    net = towns(9, ka=0.02)  # the tie carries 0.69 MW of the town's 1 MW
    pp.create_storage(net, 1, 0.5, 4, min_p_mw=-1, max_p_mw=1, controllable=True)
    steps = holding(net)[0].switching
    assert steps.p_mw.dropna().item() == pytest.approx(-0.31, abs=0.02)


@pytest.mark.parametrize("helper", ["sgen", "gen"])
def test_island_starts_on_no_more_than_its_root_carries(helper):
    net = feeder([9, 0], [0.6, 1.8], "ab")
    net.line["must_off"] = [True, False]
    pp.create_gen(net, 1, 0.0, min_p_mw=0, max_p_mw=1)
    add = pp.create_sgen if helper == "sgen" else pp.create_gen
    add(net, 2, 0.0, min_p_mw=0, max_p_mw=1.7, controllable=True)
    assert holding(net)[0].load_served_mw == pytest.approx(2.4)


def test_load_is_dropped_before_the_unit_that_carries_it_stops():
    net = buses(4)
    line(net, 0, 1, 0, ka=0.06)  # 2.1 MW
    line(net, 1, 2, 8, "a")
    line(net, 2, 3, 8, "")
    pp.create_loads(net, [1, 3], [1.5, 3.0])
    pp.create_gen(net, 2, 3.0, 0.9985, min_p_mw=0, max_p_mw=3)
    net.line["must_off"] = [False, False, True]
    steps = holding(net)[0].switching
    assert position(steps, "open", "switch") < position(steps, "stop", "gen")


def test_feeder_is_relieved_before_it_takes_a_town():
    net = buses(4)
    line(net, 0, 1, 0, ka=0.07)  # 2.4 MW: two of the three towns
    line(net, 0, 2, 20)
    line(net, 1, 2, 0, closed=False)
    line(net, 1, 3, 1)
    line(net, 0, 3, 0, closed=False)
    pp.create_loads(net, [1, 2, 3], 1.0)
    result, crew = holding(net)
    assert (result.risk, result.load_served_mw) == (0, 3)
    assert next(filter(None, crew.waiting)) == {2}


def test_area_is_picked_up_as_far_as_its_generator_and_then_whole():
    net = feeder([9, 0, 0, 0, 0], [0.1, 0.1, 0.1, 0.1, 2.0], ka=0.06)  # 2.1 MW
    pp.create_sgen(net, 3, 1.0, grid_forming=True, max_p_mw=1)
    net.switch["operable"] = net.switch.index != 4
    back = holding(net, max_risk=0)[0].switching_back
    assert back.action.tolist().count("open") <= 1
    assert position(back, "set", "sgen") < back.step.max()


@pytest.mark.parametrize(("ka", "first"), [(0.02, 0), (0.0292, 1)])
def test_old_overload_has_room_between_two_steps(ka, first):
    """Line 0 carries 1 MW, and 1.02 MW if the riskier line goes first. 0.0292 kA are 1.01 MW."""
    net = buses(4)
    line(net, 0, 1, 0, "", ka=ka)
    for bus in (2, 3):
        line(net, 1, bus, 5, "a")
    pp.create_loads(net, [1, 3], [1.0, 0.02], must_serve=[True, False])
    pp.create_sgen(net, 2, 0.02)
    net.line["must_off"] = [False, True, True]
    net.line.loc[1, "wildfire_risk"] = 9
    assert holding(net)[0].switching["index"][0] == first


def test_limit_that_no_order_keeps_is_named_everywhere():
    net = buses(2)
    line(net, 0, 1, 0, "", ka=0.05)  # 1.7 MW, and no switch
    for solar in (True, False):
        bus = pp.create_bus(net, 20)
        line(net, 1, bus, 5, "a")
        (pp.create_sgen if solar else pp.create_load)(net, bus, 3.0)
    pp.create_load(net, 1, 0.5, must_serve=True)
    net.line["must_off"] = [False, True, True]
    result, crew = followed(net)
    assert crew.broken == {1: [("line", 0, "loading_percent")]}
    violation = result.switching.violation[0]
    assert violation.startswith("line 0 carries 14")  # 2.5 MW, and not 3.5 MW
    assert result.switching.violation[1] == ""
    for text in (str(result), json.dumps(result.summary()), report_html(result)):
        assert violation in re.sub(r"<.*?>", "", text)
    assert "2, 1 past a limit" in str(result)


def test_one_town_waits_at_a_time_and_the_riskiest_goes_first():
    result, crew = holding(towns(3, 9, 5, 7))
    assert [waiting for waiting in crew.waiting if waiting] == [{1}, {3}, {2}, {0}]
    assert result.interruptions.name.tolist() == ["town 1", "town 3", "town 2", "town 0"]
    assert (result.interruptions.on_step - result.interruptions.off_step == 1).all()
    assert (result.customers_interrupted, result.customers_off) == (1000, 0)


def test_riskiest_lateral_goes_off_first():
    net = buses(4)
    for bus, risk in enumerate([4, 9, 6], 1):
        line(net, 0, bus, risk, "a")
    pp.create_loads(net, [0, 1, 2, 3], [9, 0.1, 0.1, 0.1])
    result, _ = holding(net)
    assert result.switching["index"].tolist() == [1, 2, 0]
    assert result.interruptions.empty


def test_interrupted_hospital_is_named_in_plans_and_schedules():
    net = towns(9, 9)
    net.load["must_serve"] = [False, True]
    result = run_shutoff(net, write_back=False, transfer="open")
    schedule = run_schedule(net, pd.DataFrame([[0, 1, 0, 1], [9, 0, 9, 0]]), transfer="open")
    for outcome in (result, schedule):
        assert outcome.customers_interrupted == outcome.summary()["customers_interrupted"] == 300
        assert "load 1 (town 1), which must be served" in str(outcome)
        assert "town 0" not in str(outcome)
        assert "Customers interrupted" in report_html(outcome)
    assert schedule.interruptions.period.tolist() == [1, 1]
    assert schedule.periods.customers_interrupted.tolist() == [0, 300]


def test_every_step_between_periods_holds_under_that_periods_load():
    net = towns(9, ka=0.1)
    pp.create_sgen(net, 1, 9.0, controllable=True)
    schedule = run_schedule(net, pd.DataFrame([[0, 9], [9, 0], [0, 9], [9, 0]]))
    crew = Crew(net)
    for plan in schedule.plans:
        assert not crew.follow(plan.switching).broken
    assert not crew.follow(schedule.switching_back).broken
    crew.assert_at(net)
    assert schedule.operations > 6
    assert not schedule.switching.violation.any()


def test_closed_transfer_interrupts_nobody():
    result, crew = holding(towns(9, 5), transfer="closed")
    assert (result.customers_interrupted, crew.interrupted) == (0, set())
    assert crew.loops == [1, 4]
    assert result.switching.action.tolist() == ["close", "open", "open"] * 2


def two_substations(vm_pu=1.0, shift_degree=0):
    net = buses(3)
    line(net, 0, 1, 9)
    line(net, 2, 1, 0, closed=False, ka=0.1)
    pp.create_load(net, 1, 1.0)
    high = pp.create_bus(net, 110)
    pp.create_ext_grid(net, high, vm_pu)
    pp.create_transformer_from_parameters(net, high, 2, 40, 110, 20, 0.3, 12, 0, 0, shift_degree)
    return net


def local_island():
    net = feeder([9], switches="ab")
    pp.create_gen(net, 1, 0.0, max_p_mw=2)
    return net


@pytest.mark.parametrize(
    ("net", "reason"),
    [
        (two_substations(shift_degree=150), "phase shift"),
        (two_substations(shift_degree=1), "phase shift"),
        (two_substations(vm_pu=1.05), "line 1 carries"),
        (local_island(), "local island"),
    ],
)
def test_transfer_stays_open_and_says_why(net, reason):
    result, crew = holding(net, transfer="closed")
    assert (crew.loops, crew.interrupted) == ([], {0})
    for steps in (result.switching, result.switching_back):
        assert reason in steps.note[steps.customers_dropped > 0].item()


def test_disconnector_is_not_made_to_close_a_loop_that_a_breaker_can_spare_it():
    net = buses(3)
    line(net, 0, 1, 9, kind="CB")
    line(net, 0, 1, 0, "a", closed=False, kind="DS")
    line(net, 1, 2, 0, "a", kind="CB")
    pp.create_loads(net, [0, 2], 1.0)
    steps = holding(net, transfer="closed")[0].switching
    assert not steps.under_load.any()
    assert steps.note.str.contains("open transfer: a breaker has to open first").any()


def test_two_substations_in_phase_may_be_tied_briefly():
    assert holding(two_substations(), transfer="closed")[1].interrupted == set()


def test_every_step_is_checked_though_time_has_run_out():
    net = towns(9, ka=0.1)
    pp.create_sgen(net, 1, 9.0, controllable=True)
    run_shutoff(after := copy.deepcopy(net))
    result = run_shutoff(after, risk={0: 0, 1: 9}, max_risk=1, time_limit_s=1e-6)
    assert len(result.switching) and result.switching.checked.all()
    assert len(holding(net, time_limit_s=1e-6)[0].switching_back)


def test_without_the_ac_check_no_step_counts_as_checked():
    result = run_shutoff(towns(9), ac_check=False)
    assert result.switching.checked.tolist() == [False] * 3
    assert "3, 3 unchecked" in str(result)


@pytest.mark.parametrize("wrong", [{"start": "now"}, {"transfer": True}])
def test_unknown_choice_is_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        run_shutoff(towns(9), **wrong)
