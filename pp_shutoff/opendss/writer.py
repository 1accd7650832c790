"""A switching order on a feeder as the lines of `plan.dss`."""

import math

import pandas as pd

from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.tables import Net, numbers, texts
from pp_shutoff.network import State
from pp_shutoff.network.network import of_live
from pp_shutoff.opendss.changes import Changes, transition
from pp_shutoff.opendss.commands import quoted
from pp_shutoff.opendss.flow import FeederFlow
from pp_shutoff.opendss.session import session_of
from pp_shutoff.order import Order

_HEAD = "! A shut-off plan by pp_shutoff. Redirect it after the master file, and solve."
_OPENING = "! The normal state, with nothing left that could undo a step. None of this is a step."


def script_lines(net: Net, feeder: FeederFlow, order: Order, steps: pd.DataFrame) -> list[str]:
    state, defined = order.start, set[str]()
    before: Changes = feeder.commands(state, state.closed)
    lines = [_HEAD, _OPENING, *feeder.opening]
    if start := transition({}, before, defined):
        lines += ["! The state that the steps start from", *start]
    for row, step in zip(steps.itertuples(), order.steps, strict=True):
        state = state.after(step)
        after = feeder.commands(state, state.closed)
        lines += [_comment(f"Step {row.step}: {row.action} {row.element} {row.name}")]
        lines += transition(before, after, defined)
        before = after
    return lines + _voltage_bases(net, feeder.script, state)


def _comment(text: str) -> str:
    """A name may hold anything, and must end neither the line nor a block comment around it."""
    return "! " + " ".join("".join(c if c.isprintable() else " " for c in text).split()).replace(
        "*/", "* /"
    )


def _voltage_bases(net: Net, script: str, state: State) -> list[str]:
    """OpenDSS has none, or a stray one, for a bus that was dead or near a grid-forming inverter."""
    bus = net.bus[of_live(state.live, state.network.bus_block)]
    with session_of(script) as session:
        commands = [
            f"setkvbase bus={quoted(name)} kVLL={kv:.6g}"
            for name, kv in zip(texts(bus, ALIASES), numbers(bus, "vn_kv"), strict=True)
            if name and (session.forming or name not in session.tracing.fed_buses)
            if not math.isclose(math.sqrt(3) * session.bases.get(name, 0), kv, rel_tol=0.01)
        ]
    return ["! Voltage bases that OpenDSS lacks", "makebuslist", *commands] * bool(commands)
