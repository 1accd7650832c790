"""`restore` after renumbering is right or refused, and after an edit it works."""

import copy

import numpy as np
import pandapower as pp
import pytest
from nets import line, random_net, star
from pandapower import toolbox

from pp_shutoff import InputError, restore, run_shutoff

TABLES = ("bus", "line", "switch", "load")


def tagged(net):
    """The tag goes with its row, and says how that stood."""
    for name in TABLES:
        net[name]["was"] = net[name]["closed" if name == "switch" else "in_service"]
    return net


def is_as_tagged(net):
    return all(
        net[n].was.equals(net[n]["closed" if n == "switch" else "in_service"]) for n in TABLES
    )


def renumber(net, name, new):
    lookup = dict(zip(net[name].index, map(int, new), strict=True))
    if name == "bus":
        toolbox.reindex_buses(net, lookup)
    else:
        toolbox.reindex_elements(net, name, lookup=lookup)


def ways_to_renumber(index, random):
    swapped = index.to_numpy().copy()
    pair = random.choice(len(index), 2, replace=False)
    swapped[pair] = swapped[pair[::-1]]
    return [index + 1, index + 100, np.arange(len(index)), random.permutation(index), swapped]


@pytest.mark.parametrize("seed", range(4))
def test_restore_is_right_or_refused(seed):
    planned, random, outcomes = tagged(random_net(seed)), np.random.default_rng(seed), set()
    for name in TABLES:
        renumber(planned, name, 1 + np.cumsum(random.integers(1, 2 + seed % 2, len(planned[name]))))
    run_shutoff(planned, 0.3)
    assert not is_as_tagged(planned)
    for trial in range(40):
        net = copy.deepcopy(planned)
        if trial % 4 == 0:
            name = random.choice(["switch", "load"])
            net[name] = net[name].drop(random.choice(net[name].index))
        for name in random.choice(TABLES, random.integers(1, 5), replace=False):
            renumber(net, name, ways_to_renumber(net[name].index, random)[random.integers(5)])
        try:
            restore(net)
        except InputError as error:
            outcomes.add("renumbered" in str(error) and "shutoff_record" in net)
        else:
            assert is_as_tagged(net), trial
    assert outcomes == {True}


def shut_off():
    net = tagged(star([1, 100, 1, 100], [1, 1, 1, 1]))
    net.switch.index += 1
    run_shutoff(net, max_risk_fraction=0.2)
    return net


@pytest.mark.parametrize("has_marks", [True, False])
def test_indices_that_slide_by_one_are_refused_also_in_a_record_without_marks(has_marks):
    net = shut_off()
    net.shutoff_record = net.shutoff_record[(net.shutoff_record.kind != "marks") | has_marks]
    toolbox.create_continuous_elements_index(net)
    for call in (restore, lambda net: run_shutoff(net, start="present")):
        with pytest.raises(InputError, match="renumbered"):
            call(net)


def split_dead_line(net):
    net.line.loc[1, "to_bus"] = middle = pp.create_bus(net, 20, was=True)
    line(net, middle, 2)


EDITS = {
    "new names": lambda net: [
        net[n].__setitem__("name", net[n].index.map("no. {}".format)) for n in TABLES
    ],
    "moved load": lambda net: net.load.__setitem__("bus", [1, 3, 3, 4]),
    "dropped load": lambda net: net.load.drop(1, inplace=True),
    "dropped lateral": lambda net: toolbox.drop_buses(net, [2]),
    "dropped live lateral": lambda net: toolbox.drop_buses(net, [1]),
    "split line": split_dead_line,
    "other order": lambda net: [net.__setitem__(n, net[n].iloc[::-1]) for n in TABLES],
}


@pytest.mark.parametrize("edit", EDITS)
def test_edit_is_no_renumbering(edit):
    net = shut_off()
    EDITS[edit](net)
    restore(net)
    assert net.switch.closed.all()
    assert all(net[name].in_service.all() for name in ("bus", "line", "load"))


def test_marks_are_those_that_stored_nets_hold():
    """With another checksum, each stored net would look renumbered."""
    net = star([1, 100], [1, 1])
    net.line["name"] = ["Mill road", "Ridge"]
    run_shutoff(net, max_risk_fraction=0.2)
    assert net.shutoff_record.query("kind == 'marks'").set_index("table").after.to_dict() == {
        "bus": "s:0=61d5dab8.0 1=46fe596.0 2=d81b126f.0",
        "line": "s:0=42df69a6.40159677 1=c0dd34c.9a65d874",
        "switch": "s:0=90306317.0 1=c74f10c.0",
        "load": "s:0=42df69a6.0 1=c0dd34c.0",
    }
