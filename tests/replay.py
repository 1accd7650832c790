"""Feeders for tests, and what OpenDSS alone says of them after some commands."""

import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import opendssdirect

from pp_shutoff import InputWarning
from pp_shutoff.opendss import from_opendss

CANYON = Path(__file__).parents[1] / "tutorials/canyon/Master.dss"
SOURCE = "new circuit.test basekv=12.47 bus1=s"
BASES = "set voltagebases=[69 12.47 4.16 0.48 0.208]\ncalcv"


def written(*lines, name="Master.dss"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join(lines) + "\n", "utf-8")
    return Path(name)


def canyon(*more):
    """The tutorial's feeder with more commands, in the working folder."""
    return written(f'redirect "{CANYON}"', *more)


def read(master):
    """The net and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        net = from_opendss(master)
    return net, " ".join(str(w.message) for w in caught if w.category is InputWarning)


def risky(net, **risks):
    net.line["wildfire_risk"] = net.line.name.map(risks).fillna(0.0)
    return net


def islanding(net):
    """Its generators may form islands."""
    if len(net.sgen):
        net.sgen["grid_forming"] |= net.sgen.type == "Generator"
    return net


class Field(NamedTuple):
    solved: bool
    live_lines: set
    served: dict  # the kW of each load with all of its phases
    partly_served: set
    vm: dict  # of the live primary nodes
    loading: dict  # of the lines that are no switches, in percent
    source_kva: dict  # by phase
    taps: dict

    @property
    def holds(self):
        in_band = all(0.8999 <= vm <= 1.1001 for vm in self.vm.values())
        rated = max(self.loading.values(), default=0) <= 100.1
        return self.solved and in_band and rated and not self.partly_served


@cache
def _engine():
    opendssdirect.Basic.AllowChangeDir(False)
    return opendssdirect.NewContext()


def replay(master, commands=""):
    dss, element = _engine(), _engine().CktElement
    dss(f'clear\nset defaultbasefrequency=60\nredirect "{Path(master).resolve()}"')
    for kind in ("fuse", "recloser", "relay", "swtcontrol"):
        dss(f"batchedit {kind}..* enabled=no")
    dss("set maxcontroliter=200 maxiterations=200\nsolve")
    for command in commands.splitlines():
        dss.Text.Command(command)
    dss("solve")
    vm = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    bus_is_live = {node.split(".")[0] for node, pu in vm.items() if pu > 0.5}

    def nodes(terminal):
        bus, count = element.BusNames()[terminal].split(".")[0], element.NumConductors()
        return [f"{bus}.{n}" for n in element.NodeOrder()[terminal * count :][:count] if n]

    live, loading, served, partly, primary = set(), {}, {}, set(), set()
    for line in dss.Lines:
        if any(vm[n] > 0.05 for t in (0, 1) for n in nodes(t) if not element.IsOpen(t + 1, 0)):
            live.add(line.Name())
        if not line.IsSwitch():
            loading[line.Name()] = 100 * max(element.CurrentsMagAng()[::2]) / line.NormAmps()
            primary.update(nodes(0) + nodes(1))
    for load in dss.Loads:
        if all(vm[node] > 0.5 for node in nodes(0)):
            served[load.Name()] = load.kW()
        elif nodes(0)[0].split(".")[0] in bus_is_live:
            partly.add(load.Name())
    kva = {
        source.Name(): -np.array(element.Powers()).view(complex)[: element.NumPhases()]
        for source in dss.Vsources
    }
    taps = {control.Name(): control.TapNumber() for control in dss.RegControls}
    vm = {node: vm[node] for node in primary if node.split(".")[0] in bus_is_live}
    return Field(dss.Solution.Converged(), live, served, partly, vm, loading, kva, taps)


class Run(NamedTuple):
    solved: bool
    live_lines: set
    served: set  # the loads with half of their voltage, or more
    dss: object


def own_run(master, commands="", ending="solve"):
    """As a user runs it, with nothing changed. The engine serves until the next call."""
    dss, element = _engine(), _engine().CktElement
    dss(f'clear\nset defaultbasefrequency=60\nredirect "{Path(master).resolve()}"')
    for command in [*commands.splitlines(), ending]:
        dss.Text.Command(command)
    solved, live, served = dss.Solution.Converged(), set(), set()

    def volts():
        return np.array(element.Voltages()).view(complex).reshape(element.NumTerminals(), -1)

    for line in dss.Lines:
        for at, own in enumerate(abs(volts()), 1):
            if any(v > 100 and not element.IsOpen(at, k) for k, v in enumerate(own, 1)):
                live.add(line.Name())
    for load in dss.Loads:
        own = volts()[0][: max(element.NumPhases(), 2)]
        if (abs(own - np.roll(own, 1)) > 500 * load.kV()).all():
            served.add(load.Name())
    return Run(solved, live, served, dss)
