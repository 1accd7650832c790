"""The file `state.json`: how the field stands in each period of a schedule, and under which rules.

It names switches and units as the net does. docs/reference.md lists its keys.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.net.elements.blocks import read_without_flow
from pp_shutoff.net.record.memory import GOAL_UNKNOWN, Memory, Stint, Time, as_time
from pp_shutoff.net.record.standing import UNIT_STATE, Standing
from pp_shutoff.net.tables import TERMINALS, Net, flags, numbers, texts
from pp_shutoff.network import State
from pp_shutoff.support.files import FilePath, decode, read_bytes

Stored: TypeAlias = dict[str, Any]

STATE_FILE = "state.json"
FORMAT_VERSION = 2
DAMAGE = (KeyError, ValueError, TypeError, IndexError, AttributeError)
_MAX_MB = 200


def read_state(source: FilePath) -> tuple[Path, Stored]:
    if not isinstance(source, str | os.PathLike):
        raise InputError("resume must be a schedule from run_schedule, or the folder of one.")
    path = Path(source) if Path(source).is_file() else Path(source, STATE_FILE)
    if not path.is_file():
        raise InputError(
            f"{source} holds no {STATE_FILE}. Give the folder that `pp-shutoff schedule` wrote. If it "
            "is of a release without that file, run that schedule once more."
        )
    text = decode(read_bytes(path, _MAX_MB), path)
    try:
        is_newer = (state := json.loads(text))["version"] > FORMAT_VERSION
    except (*DAMAGE, RecursionError) as error:
        raise damaged(path, error) from error
    if is_newer:
        raise InputError(
            f"{path} has format version {state['version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pp_shutoff."
        )
    return path, state


def damaged(name: object, error: Exception) -> InputError:
    return InputError(f"{name} is damaged ({error!r}). Use a saved copy.")


def borders(periods: pd.Index, last_hours: float) -> list[Time]:
    is_timed = isinstance(periods, pd.DatetimeIndex)
    end = periods[-1] + (pd.Timedelta(hours=last_hours) if is_timed else 1)
    return [as_time(time) for time in (*periods, end)]


def stored_state(state: State) -> Stored:
    by_unit = (own.tolist() for own in (state.on, state.root, *state.values))
    levers = {"open_switches": state.open_rows("switch"), "open_lines": state.open_rows("line")}
    return levers | dict(zip(UNIT_STATE, by_unit, strict=True))


def read_standing(net: Net, state: Stored, item: Stored) -> Standing:
    """`item` is one of the state's periods, and `net` the normal net."""
    units = pd.DataFrame({name: item[name] for name in UNIT_STATE}, state["units"], dtype=float)
    if units.isna().any(axis=None) or not np.isin(item["open_switches"], net.switch.index).all():
        raise ValueError("a state has a missing number or an unknown switch")
    lines = net.line.loc[state["switchable_lines"]]
    moved = lines.index[lines.index.isin(item["open_lines"]) == flags(lines, "in_service", True)]
    return Standing(frozenset(item["open_switches"]), frozenset(moved.tolist()), units)


def wiring(net: Net, with_locks: bool = False) -> str:
    """A fingerprint of what the stored switch positions mean. Format 1 had it `with_locks`."""
    digest = hashlib.sha256()
    for name, ends in {"bus": (), "switch": ("bus", "element"), **TERMINALS}.items():
        table = net[name].sort_index()
        states = [flags(table, flag, True) for flag in ("in_service", "closed", "operable")]
        states[-1] |= not with_locks
        rows = np.array([table.index, *(numbers(table, end) for end in ends), *states], dtype="<i8")
        digest.update(rows.tobytes() + "".join(texts(table, "et")).encode())
    return digest.hexdigest()


def of_format_1(state: Stored, net: Net, folder: Path) -> Stored:
    """It had the settings of the past in place of a memory, and neither rules nor sheets.

    Its patrol list still tells which lines were must_off.
    """
    unlocked = Net({**net, "switch": net.switch.drop(columns="operable", errors="ignore")})
    zeros = dict.fromkeys(net.line.index, 0.0)
    scenario, goal = read_without_flow(unlocked, zeros, state["switchable_lines"])
    was_live, energy = scenario.normal.live, state["past"][0]["energy_mwh"]
    for item in state["past"] + state["periods"]:
        live = read_standing(net, state, item).state(scenario).live
        gains = np.subtract(item["energy_mwh"], energy) / (item["hours"] or 1)
        stores = {
            unit: own for unit, *own in zip(state["stores"], energy, gains.tolist(), strict=True)
        }
        was_live, energy = was_live | live, item["energy_mwh"]
        item["stint"] = Stint.of(scenario, goal, live, was_live)._replace(stores=stores)
    memory, first = Memory(rules={GOAL_UNKNOWN: True}), state["borders"][0]
    ago = np.cumsum([item["hours"] for item in state["past"]][::-1])[::-1]
    for item, hours in zip(state["past"], ago.tolist(), strict=True):
        since = (
            first - round(hours)
            if isinstance(first, int)
            else pd.Timestamp(first) - pd.Timedelta(hours=hours)
        )
        memory = memory.switched(item["stint"], as_time(since)).after(item["hours"], first)
    marked: list[int] = []
    if (patrol := folder / "patrol.csv").is_file():
        table = pd.read_csv(patrol, usecols=lambda column: column in ("index", "must_off"))
        marked = (
            table["index"][flags(table, "must_off", False)].tolist() if table.shape[1] == 2 else []
        )
    prints = {wiring(own, with_locks=True) for own in (net, unlocked)}
    return state | {
        "wiring": wiring(net) if state["wiring"] in prints else "",
        "memory": vars(memory.with_plan(state["borders"]))
        | {"stint": list(memory.stint), "spells": memory.spells},
        "before": state["past"][-1],
        "sheets": {"line.must_off": dict.fromkeys(map(str, marked), True)},
        "nets": {"": {}},
        "by_period": [],
        "statements": [],
    }
