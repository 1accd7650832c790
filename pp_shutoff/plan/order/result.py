"""A switching order as its tables, figures and warnings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from pp_shutoff.case.fixed_sources import fixed_sources
from pp_shutoff.case.power_flows import judge, known_flows, quicker_flow
from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting
from pp_shutoff.clock import Clock
from pp_shutoff.errors import listing
from pp_shutoff.grid.data import of_live
from pp_shutoff.grid.limits import FlowResult, Violation
from pp_shutoff.grid.naming import with_names
from pp_shutoff.grid.tables import BURIED, NEIGHBOURS, Array, Net, numbers, texts
from pp_shutoff.plan.order.check import StepCheck, Taken, described
from pp_shutoff.plan.order.choice import find_order, read_backward
from pp_shutoff.plan.order.state import State, Step, Switchgear

COLUMNS = {
    "step": "int64",
    "element": "object",
    "index": "int64",
    "name": "object",
    "action": "object",
    "customers_dropped": "float64",
    "customers_picked_up": "float64",
    "load_change_mw": "float64",
    "under_load": "bool",
    "note": "object",
    "p_mw": "float64",
    "q_mvar": "float64",
    "vm_pu": "float64",
    "violation": "object",
    "checked": "bool",
}
_LISTED_VIOLATIONS, _LISTED_LINES = 10, 5
# The time of the orders there and back, and of writing the plan, in calls of the judge.
_ONCE_LIVE = "from when its bus is live"
_FEWEST_CALLS, _FEWEST_OPENDSS_CALLS, _MOST_CALLS = 8, 60, 100


@dataclass(frozen=True, eq=False)
class Order:
    steps: pd.DataFrame
    interruptions: pd.DataFrame
    critical: list[str]  # the must_serve loads among those
    broken_at_start: str
    live_before: Array  # by block
    first_step: Array  # that drops or picks up each block; 0 for none
    last_step: Array
    start: Setting
    moves: list[Step]  # by row of `steps`

    @property
    def customers_interrupted(self) -> float:
        return float(self.interruptions.customers.sum())

    def warnings(self, table: str) -> list[str]:
        """`table` is the name under which the user has the steps."""
        steps, found = self.steps, []
        of = " of the way back" * (table == "switching_back")
        if count := int(steps.under_load.sum()):
            found.append(
                f"{count} of the steps{of} move a disconnector under load; see {table}.note."
            )
        if self.broken_at_start:
            found.append(f"Before the first step{of}, {self.broken_at_start}.")
        avoidance = "" if self.broken_at_start else " No order was found that avoids it."
        broken = steps[steps.violation != ""].groupby("violation", sort=False).step
        for text, numbers_ in list(broken)[:_LISTED_VIOLATIONS]:
            found.append(f"After {_bounds(numbers_)}{of}, {text}.{avoidance}")
        if len(broken) > _LISTED_VIOLATIONS:
            found.append(f"More steps{of} break a limit; see {table}.violation.")
        if self.critical:
            found.append(f"The steps{of} briefly interrupt must_serve {', '.join(self.critical)}.")
        return found


class OrderWriter:
    """Writes orders between the settings of one case, and remembers their power flows."""

    def __init__(
        self, case: Case, clock: Clock, solved: tuple[Setting, FlowResult] | None = None
    ) -> None:
        """`solved` is a setting with its results from the judge."""
        self._case, self._gear = case, Switchgear(case)
        known = [(solved[0].point(case.grid), solved[1])] if solved else []
        flow = None
        if case.options.ac_check:
            flow = quicker_flow(case, known + known_flows(case)) or judge(case)
        self._check = StepCheck(case, flow, clock)
        self._plain: dict[tuple[Hashable, Hashable], list[Taken]] = {}  # by start and end

    def order(self, start: Setting, end: Setting) -> Order:
        case, first, last = self._case, State.of(self._gear, start), State.of(self._gear, end)
        if there := self._plain.get((last.key(), first.key())):
            taken = read_backward(self._check, last, there)
        else:
            taken = find_order(self._check, first, last, _closed_transfer(case))
        if _is_plain(taken):
            self._plain[first.key(), last.key()] = taken
        at_start = self._check.at(first).violations if taken or not case.options.ac_check else []
        taken = _with_fixed_sources(case, start, end, taken, at_start)
        steps = _step_table(case, first, taken)
        span = _steps_by_block(case.grid.block_count, taken)
        interruptions, critical = _interruptions(case, first.live & last.live, *span)
        return Order(
            steps, interruptions, critical, described(at_start), first.live.copy(), *span, start,
            [t.step for t in taken],
        )  # fmt: skip


def time_to_finish(limit_s: float, judge_s: float, is_feeder: bool) -> float:
    """What a search leaves for the judge and the orders: a tenth if they need it, at most a quarter.

    On a feeder, each step takes a good part of the judge's time, so they may have two fifths.
    """
    fewest, share = (_FEWEST_OPENDSS_CALLS, 0.4) if is_feeder else (_FEWEST_CALLS, 0.25)
    return min(
        float(np.clip(limit_s / 10, fewest * judge_s, _MOST_CALLS * judge_s)), share * limit_s
    )


def _closed_transfer(case: Case) -> Array:
    """The blocks that a transfer should not interrupt."""
    grid, transfer = case.grid, case.options.transfer
    if transfer is None:
        return grid.block_must_serve
    return np.full(grid.block_count, transfer == "closed")


def _with_fixed_sources(
    case: Case,
    start: Setting,
    end: Setting,
    taken: list[Taken],
    at_start: list[Violation] | None,
) -> list[Taken]:
    """Each stops once it is cut off, and is set just before its bus is live. Neither changes a flow.

    On a feeder, plan.dss disables it for a brief interruption too, so that has its steps as well.
    """
    first, last = _steps_by_block(len(start.topology.live), taken)
    after = defaultdict[int, list[Step]](list)  # by the number of the step that they follow
    for source in fixed_sources(case):
        device, block, is_on = source[:2], source.block, source.is_on(start)
        if is_on and not start.topology.live[block]:
            after[0].append(Step("stop", device))
            is_on = False
        if not end.topology.live[block] and start.topology.live[block]:
            after[last[block]].append(Step("stop", device))
        elif end.topology.live[block] and not is_on:
            note = _ONCE_LIVE * (not start.topology.live[block])
            after[(first[block] - 1) * bool(note)].append(Step("set", device, note=note))
        elif case.opendss and end.topology.live[block] and start.topology.live[block]:
            changes = [number for number, own in enumerate(taken, 1) if block in own.changed]
            for off, on in zip(changes[::2], changes[1::2], strict=True):
                after[off].append(Step("stop", device))
                after[on - 1].append(Step("set", device, note=_ONCE_LIVE))
    found, nothing = list[Taken](), np.zeros(0, dtype=np.int64)
    for number, own in enumerate([None, *taken]):
        found += [own] if own else []
        found += [
            Taken(step, own.violations if own else at_start, nothing, None)
            for step in after[number]
        ]
    return found


def _is_plain(taken: Sequence[Taken]) -> bool:
    """It breaks no known limit, and moves no switch twice. Read backward, it is a good way back."""
    levers = [t.step.lever for t in taken if t.step.lever]
    return len(set(levers)) == len(levers) and not any(t.violations for t in taken)


def _step_table(case: Case, start: State, taken: Sequence[Taken]) -> pd.DataFrame:
    grid, root, live, rows = case.grid, start.root.copy(), start.live.copy(), []
    unseen = ~start.live
    for number, (step, violations, changed, _) in enumerate(taken, 1):
        unit, gains = step.unit, step.action in ("close", "start")
        element, index = step.lever or (grid.units.table[unit], grid.units.index[unit])
        customers, mw = grid.block_customers[changed].sum(), grid.block_load[changed].sum()
        live[changed] = gains
        values, notes = dict[str, float](), [step.transfer, step.note]
        if step.action in ("start", "stop") and not step.lever:
            root[unit] = gains
        if step.values:
            values, text = _set_points(case, step, root[unit])
            notes = [
                text,
                step.transfer,
                step.note,
                _ONCE_LIVE * (not live[grid.unit_block[unit]]),
            ]
        notes.append(_unit_note(element, step))
        if gains:
            notes.append(_patrol_note(case, changed[unseen[changed]]))
            unseen[changed] = False
        rows.append(
            {
                "step": number,
                "element": element,
                "index": index,
                "action": step.action,
                "customers_dropped": customers * (not gains),
                "customers_picked_up": customers * gains,
                "load_change_mw": mw if gains else 0.0 - mw,
                "under_load": step.under_load,
                "note": "; ".join(filter(None, notes)),
                "violation": with_names(case.net, described(violations)),
                "checked": violations is not None,
                **values,
            }
        )
    columns = {
        name: np.array([row.get(name, np.nan) for row in rows], kind)
        for name, kind in COLUMNS.items()
    }
    columns["name"] = element_names(case.net, columns["element"], columns["index"])
    return pd.DataFrame(columns)


def _unit_note(element: str, step: Step) -> str:
    if element not in NEIGHBOURS:
        return ""
    return f"have the neighbouring grid {'parted' if step.action == 'stop' else 'joined again'}"


def _patrol_note(case: Case, blocks: Array) -> str:
    """For a step that energizes blocks that were dead when the order began."""
    branches = case.grid.branches
    lines = branches.index[(branches.table == "line") & np.isin(case.grid.branch_block, blocks)]
    if not len(lines):
        return ""
    table = case.net.line.loc[lines]
    overhead = table[texts(table, "type") != BURIED]
    names = [
        name or f"line {n}" for n, name in zip(overhead.index, texts(overhead, "name"), strict=True)
    ]
    return f"patrol first: {listing(names, _LISTED_LINES)}" * bool(names)


def _set_points(case: Case, step: Step, is_root: bool) -> tuple[dict[str, float], str]:
    """As the unit's own table would hold them, and in words as the power that it really gives."""
    units, (p, q, vm) = case.grid.units, step.values
    name, index = units.table[step.unit], units.index[step.unit]
    if is_root:
        return {"vm_pu": vm}, f"{vm:.4f} pu"
    if name in NEIGHBOURS:
        return {}, ""
    table = case.net[name]
    factor = numbers(table, "scaling", 1)[table.index.get_loc(index)] or 1.0
    factor *= -1 if name == "storage" else 1
    if units.regulates[step.unit]:
        return {"p_mw": p / factor + 0.0, "vm_pu": vm}, f"{p:.4g} MW, {vm:.4f} pu"
    values = {"p_mw": p / factor + 0.0, "q_mvar": q / factor + 0.0}
    return values, f"{p + 0.0:.4g} MW, {q + 0.0:.4g} Mvar"


def _steps_by_block(count: int, taken: Sequence[Taken]) -> tuple[Array, Array]:
    first, last = np.zeros((2, count), dtype=np.int64)
    for number, (_, _, changed, _) in enumerate(taken, 1):
        first[changed[first[changed] == 0]], last[changed] = number, number
    return first, last


def _interruptions(
    case: Case, stays: Array, first: Array, last: Array
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each load, from the step that first drops it to the one that last picks it up."""
    loads, blocks = case.grid.loads, case.grid.load_block
    hit = np.flatnonzero(of_live(stays & (first > 0), blocks))
    hit = hit[np.argsort(first[blocks[hit]], kind="stable")]
    names = element_names(case.net, loads.table[hit], loads.index[hit])
    columns = {
        "element": loads.table[hit],
        "index": loads.index[hit],
        "name": names,
        "customers": loads.customers[hit],
        "off_step": first[blocks[hit]],
        "on_step": last[blocks[hit]],
    }
    critical = [
        f"{loads.table[load]} {loads.index[load]}" + f" ({name})" * bool(name)
        for load, name in zip(hit, names, strict=True)
        if loads.must_serve[load]
    ]
    return pd.DataFrame(columns), critical


def steps_in_words(steps: pd.DataFrame) -> str:
    """The number of steps, and what their check found."""
    counts = {"past a limit": (steps.violation != "").sum(), "unchecked": (~steps.checked).sum()}
    found = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
    return f"{len(steps)}, {found or 'each within the limits'}" if len(steps) else "0"


def element_names(net: Net, tables: Array, index: Array) -> Array:
    names = np.full(len(index), "", dtype=object)
    for name in set(tables):
        mine = tables == name
        names[mine] = texts(net[name], "name")[net[name].index.get_indexer(index[mine])]
    return names


def _bounds(steps: pd.Series) -> str:
    """Such as "step 3" or "steps 1 to 4, 7"."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(steps), lambda p: p[1] - p[0])]
    bounds = (f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"step{'s' * (len(steps) > 1)} {', '.join(bounds)}"
