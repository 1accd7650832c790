"""A switching order on a feeder as the lines of `plan.dss`, and their proof in the user's own run."""

from __future__ import annotations

import math

from pp_shutoff.case.prepare import Case
from pp_shutoff.errors import SolverError, listing
from pp_shutoff.feeder.changes import Changes, transition
from pp_shutoff.feeder.commands import quoted
from pp_shutoff.feeder.session import session_of
from pp_shutoff.grid.data import of_live
from pp_shutoff.grid.naming import ALIASES
from pp_shutoff.grid.tables import Array, numbers, texts
from pp_shutoff.plan.order.result import Order
from pp_shutoff.plan.order.state import State, Switchgear

_HEAD = "! A shut-off plan by pp_shutoff. Redirect it after the master file, and solve."
_OPENING = "! The normal state, with nothing left that could undo a step. None of this is a step."


def script_lines(case: Case, order: Order) -> list[str]:
    assert case.opendss
    state, defined = State.of(Switchgear(case), order.start), set[str]()
    before: Changes = case.opendss.commands(state.point(), state.closed)
    lines = [_HEAD, _OPENING, *case.opendss.opening]
    if start := transition({}, before, defined):
        lines += ["! The state that the steps start from", *start]
    for row, step in zip(order.steps.itertuples(), order.moves, strict=True):
        state = state.after(step)
        after = case.opendss.commands(state.point(), state.closed)
        lines += [_comment(f"Step {row.step}: {row.action} {row.element} {row.name}")]
        lines += transition(before, after, defined)
        before = after
    return lines + _voltage_bases(case, state.live)


def require_true(case: Case, order: Order, live: Array) -> None:
    """Runs the master file, `plan.dss` and `solve` with nothing else changed."""
    assert case.opendss
    found = case.opendss.contradictions(script_lines(case, order), live)
    if found or (found is None and case.options.ac_check and live.any()):
        raise SolverError(
            "The plan is not given out. After the master file, plan.dss and solve, "
            f"{listing(found or ['OpenDSS has no solution'])}, against what the plan says."
        )


def _comment(text: str) -> str:
    """A name may hold anything, and must end neither the line nor a block comment around it."""
    return "! " + " ".join("".join(c if c.isprintable() else " " for c in text).split()).replace(
        "*/", "* /"
    )


def _voltage_bases(case: Case, live: Array) -> list[str]:
    """OpenDSS has none, or a stray one, for a bus that was dead or near a grid-forming inverter."""
    assert case.opendss
    bus = case.net.bus[of_live(live, case.grid.bus_block)]
    with session_of(case.opendss.script) as session:
        commands = [
            f"setkvbase bus={quoted(name)} kVLL={kv:.6g}"
            for name, kv in zip(texts(bus, ALIASES), numbers(bus, "vn_kv"), strict=True)
            if name and (session.forming or name not in session.tracing.fed_buses)
            if not math.isclose(math.sqrt(3) * session.bases.get(name, 0), kv, rel_tol=0.01)
        ]
    return ["! Voltage bases that OpenDSS lacks", "makebuslist", *commands] * bool(commands)
