"""The feeders that cannot be planned, each with its cause in the words of OpenDSS."""

import re
from collections import Counter

from pp_shutoff.errors import InputError, listing
from pp_shutoff.net.checks import MAX_BUSES, net_problems
from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.tables import Net
from pp_shutoff.opendss.circuit import (
    POWER_KINDS,
    amounts,
    is_enabled,
    is_hot,
    kind_of,
    read_terminals,
)
from pp_shutoff.opendss.devices import DEVICES
from pp_shutoff.opendss.engine import NO_VOLTS, Engine
from pp_shutoff.opendss.opening import DISPATCHERS
from pp_shutoff.opendss.survey import Survey
from pp_shutoff.support.doubts import doubt

# These act in OpenDSS, or only measure, and need no place in the net.
_ACTING = "regcontrol capcontrol invcontrol expcontrol energymeter monitor sensor"
_KNOWN = (*POWER_KINDS, *DEVICES, *DISPATCHERS, *_ACTING.split(), "fault")
_PROBLEM = re.compile(r"(\w+)\.(\w+) (.*) for \1 (\d+)")
# By the beginning of a column of the net.
_PROPERTIES = {
    "vm_pu": "voltage",
    "vn_": "kV",
    "sn_": "kVA",
    "vk": "%R or reactance",
    "pfe_kw": "%NoLoadLoss",
    "i0_": "%IMag",
    "customers": "NumCust",
    "p_mw": "kW",
    "min_p_mw": "kWRated",
    "q_mvar": "kvar",
    "max_loading": "NormHkVA",
}


def require_readable(dss: Engine) -> None:
    """Of the circuit that a script has left, before any solution of ours."""
    if not dss.Basic.NumCircuits():
        raise InputError("it defines no circuit. Give the master file.")
    dss.Text.Command("makebuslist")
    if (count := dss.Circuit.NumBuses()) > MAX_BUSES:
        raise InputError(f"it has {count:,} buses, and the limit is {MAX_BUSES:,}.")
    if dss.Settings.CktModel():
        raise InputError("CktModel=Positive leaves it without phases. Give the whole circuit.")
    names = dss.Circuit.AllElementNames()
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{listing(twice)} is defined more than once, so no command could name it. Give each "
            "element a name of its own."
        )
    if others := [n for n in names if kind_of(n) not in _KNOWN and is_enabled(dss, n)]:
        raise InputError(
            f"{listing(others)} is of a kind that is not modelled, and may keep a line live. "
            "Disable it, or replace it by lines, loads and generators."
        )
    kinds = ("vsource", "isource", "fault")
    for name in (n for n in names if kind_of(n) in kinds and is_enabled(dss, n)):
        _require_plain(dss, name)


def require_solved(survey: Survey) -> None:
    if not any(source.kind == "vsource" for source in survey.tracing.sources):
        raise InputError("it has no source that is on.")
    if survey.problem:
        raise InputError(f"it has no solution in OpenDSS as it stands. {survey.problem}")
    fed = sorted(survey.tracing.fed, key=lambda node: survey.tracing.fed_buses[node[0]])
    volts = [abs(survey.phasors.get(f"{bus}.{node}", 0)) for bus, node in fed]
    if dark := [bus for (bus, _), own in zip(fed, volts, strict=True) if not own > NO_VOLTS]:
        raise InputError(
            f"OpenDSS has no voltage at bus {listing(dict.fromkeys(dark))}, though it is connected "
            "to a source. Check the source's pu and BasekV, and look for a short circuit."
        )


def require_sound(net: Net) -> None:
    """A value that OpenDSS has taken, but that no grid has."""
    if problems := [_in_feeder_terms(net, text) for text in net_problems(net)]:
        raise InputError(list(dict.fromkeys(problems)))


def warn_of_faults(dss: Engine, source: object) -> None:
    names = dss.Circuit.AllElementNames()
    if faults := [name for name in names if kind_of(name) == "fault" and is_enabled(dss, name)]:
        doubt(
            source,
            f"{listing(faults)} is left out of the net, since it is a fault; OpenDSS keeps it.",
            names=faults,
        )


def _require_plain(dss: Engine, name: str) -> None:
    terminals = read_terminals(dss, name)
    if len({t.bus for t in terminals if any(map(is_hot, t.nodes))}) > 1:
        raise InputError(
            f"{name} joins two buses, and may keep a line live. Disable it, or replace it by a line."
        )
    if kind_of(name) == "vsource":
        own, solved = amounts(dss, name, "Frequency")[0], dss.Solution.Frequency()
        if abs(own - solved) > 1e-6:
            raise InputError(
                f"{name} has a frequency of {own:g} Hz, and gives no voltage in a circuit of "
                f"{solved:g} Hz. Set DefaultBaseFrequency before New Circuit."
            )


def _in_feeder_terms(net: Net, problem: str) -> str:
    if not (found := _PROBLEM.match(problem)):
        return problem
    table, column, fault, index = found.groups()
    name = net[table][ALIASES][int(index)].split("\n")[0] or net[table].name[int(index)]
    what = next((v for start, v in _PROPERTIES.items() if column.startswith(start)), "impedance")
    fault = fault if fault.startswith("is ") else "is not possible"
    return f"the {what} of {'bus ' * (table == 'bus')}{name} {fault}. Correct it in the files."
