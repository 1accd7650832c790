"""Writing a plan, storing it, and undoing it."""

import copy
from pathlib import Path

import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import assert_same_tables, feeder, field_net, oberrhein
from pandapower.toolbox import create_continuous_elements_index, reindex_elements

from pp_shutoff import InputError, restore, run_shutoff, validate_shutoff

FILES = {
    "json": (pp.to_json, pp.from_json),
    "xlsx": (pp.to_excel, pp.from_excel),
    "p": (pp.to_pickle, pp.from_pickle),
}


def with_island():
    net = feeder([1, 9, 0, 9], [3, 0.5, 0.5, 0.1], switches="ab")
    pp.create_storage(net, 3, 0.123456789012345678, 2, soc_percent=80, sn_mva=2, grid_forming=True)
    return net


def through(kind, net, folder):
    write, read = FILES[kind]
    write(net, str(folder / f"net.{kind}"))
    return read(str(folder / f"net.{kind}"))


@pytest.mark.sweep
@settings(max_examples=8)
@given(st.integers(0, 10_000), st.floats(0, 1))
def test_restore_gives_equal_tables(seed, alpha):
    net, rules = field_net(seed)
    net.load["must_serve"] = False
    before = copy.deepcopy(net)
    before.controller = net.controller.copy()  # controllers are equal only to themselves
    run_shutoff(net, alpha, **rules)
    assert validate_shutoff(net).empty
    restore(net)
    assert_same_tables(net, before)


@pytest.mark.parametrize("kind", FILES)
def test_second_run_after_a_file_brings_lines_back(kind, tmp_path):
    net = with_island()
    assert run_shutoff(net).risk == 1
    net = through(kind, net, tmp_path)
    assert validate_shutoff(net).empty
    assert not net.line.in_service[1]
    net.line["wildfire_risk"] = 0.0
    assert run_shutoff(net).switching.action.tolist()[-1] != "open"
    assert net.line.in_service.all()
    assert net.switch.closed.all()
    assert net.gen.empty
    assert net.storage.p_mw[0] == pytest.approx(0.123456789012345678)


def test_restore_after_json_gives_the_tables_that_json_gives(tmp_path):
    net = with_island()
    expected = through("json", net, tmp_path)
    run_shutoff(net)
    net = through("json", net, tmp_path)
    restore(net)
    assert_same_tables(net, expected, exact=False)


def test_net_stored_in_format_1_is_restored():
    net = pp.from_json(str(Path(__file__).parents[1] / "stored" / "format_1.json"))
    assert len(net.gen) == 1
    assert validate_shutoff(net).check.tolist() == [
        "p_mw"
    ]  # nothing says that its battery can give
    net.storage["controllable"] = True
    assert validate_shutoff(net).empty
    restore(net)
    for name in ("bus", "line", "switch", "load", "storage"):
        column = "closed" if name == "switch" else "in_service"
        assert net[name][column].all()
    assert net.gen.empty
    assert net.storage.p_mw[0] == pytest.approx(0.123456789012345678)


def test_edits_since_the_plan_are_kept():
    net = with_island()
    run_shutoff(net)
    net.load.loc[1, "p_mw"] = 0.7
    net.storage.loc[0, "p_mw"] = 0.4
    net.switch.loc[0, "closed"] = False
    added = pp.create_gen(net, 1, 0.1, max_p_mw=0.2)
    restore(net)
    assert (net.load.p_mw[1], net.storage.p_mw[0]) == (0.7, 0.4)
    assert net.switch.closed.tolist() == [False] + [True] * 7
    assert net.gen.max_p_mw.to_dict() == {added: 0.2}


def test_renumbered_or_newer_or_damaged_record_is_refused():
    planned = with_island()
    reindex_elements(planned, "line", [10, 11, 12, 13])
    run_shutoff(planned)
    for spoil, message in (
        (create_continuous_elements_index, "renumbered"),
        (lambda net: net.shutoff_record.__setitem__("version", 3), "Upgrade pp_shutoff"),
        (lambda net: net.shutoff_record.pop("after"), "damaged"),
    ):
        net = copy.deepcopy(planned)
        spoil(net)
        with pytest.raises(InputError, match=message):
            restore(net)


@pytest.mark.parametrize("place", ["shutoff.Planner.solve", "net.write.element_tables"])
def test_interrupt_leaves_the_net_with_its_earlier_plan(monkeypatch, place):
    net = with_island()
    run_shutoff(net)
    before = copy.deepcopy(net)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(f"pp_shutoff.{place}", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run_shutoff(net, 1)
    assert_same_tables(net, before)


def test_plain_runpp_reproduces_the_result_tables():
    net = oberrhein()
    result = run_shutoff(net, 0.4)
    pp.runpp(net, numba=False)
    for name in ("bus", "line", "switch", "load"):
        assert net[f"res_shutoff_{name}"].index.equals(net[name].index)
    assert net.res_shutoff_bus.vm_pu.to_numpy() == pytest.approx(
        net.res_bus.vm_pu.to_numpy(), nan_ok=True
    )
    assert net.res_shutoff_load.served_mw.to_numpy() == pytest.approx(net.res_load.p_mw.to_numpy())
    assert net.res_shutoff_line.live.equals(net.line.in_service.rename("live"))
    assert net.res_shutoff_switch.operated.sum() == (result.switching.element == "switch").sum()
    assert result.ac.min_vm_pu == pytest.approx(net.res_bus.vm_pu.min())


def test_plan_applies_to_its_own_net_only(tmp_path):
    net = with_island()
    result = run_shutoff(net, write_back=False)
    stored = through("json", net, tmp_path)
    result.apply(stored)
    assert stored.line.in_service.tolist() == [True, False, True, False]
    net.load.loc[0, "p_mw"] = 30
    with pytest.raises(InputError, match="The tables load differ"):
        result.apply(net)
