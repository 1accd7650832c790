"""A switching order on a feeder as the lines of `plan.dss`."""

from collections.abc import Sequence

import pandas as pd

from pp_shutoff.network import State, Step
from pp_shutoff.opendss.changes import Changes, transition
from pp_shutoff.opendss.commands import quoted
from pp_shutoff.opendss.flow import FeederFlow
from pp_shutoff.opendss.stored import ALONE

_HEAD = "! A shut-off plan by pp_shutoff. Redirect it after the master file, and solve."
_OPENING = "! The normal state, with nothing left that could undo a step. None of this is a step."


def script_name(feeder: str) -> str:
    return "plan.dss" if feeder == ALONE else f"plan_{feeder}.dss"


def script_text(
    feeder: FeederFlow, state: State, steps: Sequence[Step], table: pd.DataFrame
) -> str:
    """`state` is the one to start from, and `table` has a row for each step."""
    defined = set[str]()
    before: Changes = feeder.commands(state, state.closed)
    lines = [_HEAD, _OPENING, *feeder.recipe.opening]
    if start := transition({}, before, defined):
        lines += ["! The state that the steps start from", *start]
    for row, step in zip(table.itertuples(), steps, strict=True):
        state = state.after(step)
        after = feeder.commands(state, state.closed)
        lines += [comment(f"Step {row.step}: {row.action} {row.element} {row.name}")]
        lines += transition(before, after, defined)
        before = after
    bases = [
        f"setkvbase bus={quoted(name)} kVLL={kv:.6g}"
        for block, name, kv in feeder.lacking_bases
        if state.live[block]
    ]
    lines += ["! Voltage bases that OpenDSS lacks", "makebuslist", *bases] * bool(bases)
    return "\n".join([*lines, ""])


def comment(text: str) -> str:
    """A name may hold anything, and must end neither the line nor a block comment around it."""
    return "! " + " ".join("".join(c if c.isprintable() else " " for c in text).split()).replace(
        "*/", "* /"
    )
