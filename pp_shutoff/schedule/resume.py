"""Going on from an earlier schedule, in memory or through the file `state.json`.

Both take the same way: plain values that name switches and units as the net does.
"""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting
from pp_shutoff.errors import InputError, listing
from pp_shutoff.files import FilePath, decode, read_bytes
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.tables import TERMINALS, flags, numbers, texts
from pp_shutoff.options import STARTS
from pp_shutoff.powerflow.linear import Dispatch
from pp_shutoff.schedule.event import Event
from pp_shutoff.schedule.log import Entry, Log
from pp_shutoff.schedule.result import Schedule

STATE_FILE = "state.json"
FORMAT_VERSION = 1
_MAX_MB = 200
_DAMAGE = (KeyError, ValueError, TypeError, IndexError, AttributeError)


def stored_state(schedule: Schedule) -> dict[str, Any]:
    """Everything that a later schedule needs to go on from any border of this one's periods."""
    event, index, hours = schedule._event, schedule.periods.index, schedule.periods.hours
    case, units = event.cases[0], event.grid.units.labels
    own = [
        Entry(float(length), plan.setting, plan.state.energy)
        for length, plan in zip(hours, schedule._plans, strict=True)
    ]
    if isinstance(index, pd.DatetimeIndex):
        times = (*index, index[-1] + pd.Timedelta(hours=hours.iloc[-1]))
        borders = [time.isoformat() for time in times]
    else:
        borders = [*index.tolist(), int(index[-1]) + 1]
    return {
        "version": FORMAT_VERSION,
        "wiring": _wiring(case),
        "start": schedule._origin.start,
        "switchable_lines": case.net.line.index[case.switchable].tolist(),
        "units": units,
        "stores": [units[unit] for unit in event.rules.stores.unit],
        "borders": borders,
        "past": [_stored(event.grid, entry) for entry in schedule._past.entries],
        "periods": [_stored(event.grid, entry) for entry in own],
    }


@dataclass(frozen=True)
class Earlier:
    name: str
    state: dict[str, Any]

    @property
    def start(self) -> str:
        """How that schedule told the normal net from the one that it was given."""
        return self.state["start"]

    def resumed(self, event: Event, fresh: Log, as_net_stands: bool) -> Log:
        """The log up to the start of `event`. `fresh` is its log if there were no earlier schedule.

        With `as_net_stands`, a net that holds a plan has the last word on switches and units.
        """
        try:
            self._require_same(event)
            stored = self.state["past"] + self.state["periods"][: self._elapsed(event)]
            position = {name: number for number, name in enumerate(self.state["units"])}
            order = [position[name] for name in event.grid.units.labels]
            entries = [_entry(event, order, item) for item in stored]
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{self.name} is damaged ({error!r}). Use a saved copy.") from error
        last, holds_plan = entries[-1], event.cases[0].origin.present is not None
        if holds_plan and as_net_stands:
            return Log([*entries, Entry(0, fresh.setting, last.energy)])
        warnings = []
        if holds_plan and (other := fresh.setting.open_devices ^ last.setting.open_devices):
            warnings.append(
                f"switch {listing(sorted(other))} stands otherwise in the net than in the resumed "
                'schedule, from which the steps start. If the net is right, pass start="present".'
            )
        return Log(entries, True, warnings)

    def _require_same(self, event: Event) -> None:
        case, units = event.cases[0], event.grid.units.labels
        if self.state["switchable_lines"] != case.net.line.index[case.switchable].tolist():
            raise InputError("switchable_lines must be the same as in the schedule to resume.")
        stores = [units[unit] for unit in event.rules.stores.unit]
        same_units = sorted(self.state["units"]) == sorted(units) and self.state["stores"] == stores
        if self.state["wiring"] != _wiring(case) or not same_units:
            raise InputError(
                f"{self.name} is of a net with other {'lines or switches' if same_units else 'units'}"
                ". Give the net that it was made for, or plan anew from the net of the present "
                'period with start="present".'
            )

    def _elapsed(self, event: Event) -> int:
        """How many periods were carried out before the new forecast begins."""
        now = event.forecast.risk.index[0]
        borders = [pd.Timestamp(b) if isinstance(b, str) else b for b in self.state["borders"]]
        if now not in borders:
            unlike = bool(getattr(now, "tz", None)) != bool(getattr(borders[0], "tz", None))
            raise InputError(
                f"The new forecast begins at {now}, where no period of the schedule to resume begins "
                f"or ends. Begin it at one of its borders, from {borders[0]} to {borders[-1]}."
                + " Only one of the two forecasts names a time zone. Write them alike."
                * unlike
            )
        if len(borders) != len(self.state["periods"]) + 1:
            raise ValueError("the periods do not match their borders")
        return borders.index(now)


def read_earlier(source: Schedule | FilePath) -> Earlier:
    if isinstance(source, Schedule):
        return Earlier("The schedule to resume", stored_state(source))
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
        state = json.loads(text)
        if (version := state["version"]) <= FORMAT_VERSION and state["start"] not in STARTS:
            raise ValueError("start is unknown")
    except (*_DAMAGE, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Use a saved copy.") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade pp_shutoff."
        )
    return Earlier(str(path), state)


def _stored(grid: Grid, entry: Entry) -> dict[str, Any]:
    setting = entry.setting
    (p, q), vm = setting.dispatch
    return {
        "hours": entry.hours,
        "open_switches": sorted(map(int, setting.open_devices)),
        "open_lines": sorted(set(grid.switches.line[~setting.switches].tolist()) - {-1}),
        "root": setting.topology.root.tolist(),
        "on": setting.on.tolist(),
        "p_mw": p.tolist(),
        "q_mvar": q.tolist(),
        "vm_pu": vm.tolist(),
        "energy_mwh": entry.energy.tolist(),
    }


def _entry(event: Event, order: list[int], item: dict[str, Any]) -> Entry:
    names = ("root", "on", "p_mw", "q_mvar", "vm_pu")
    root, on, p, q, vm = values = np.array([item[name] for name in names], dtype=float)[:, order]
    hours, energy = float(item["hours"]), np.array(item["energy_mwh"], dtype=float)
    if not (
        np.isfinite([hours, *energy, *values.ravel()]).all()
        and energy.shape == event.rules.stores.unit.shape
        and np.isin(item["open_switches"], event.cases[0].net.switch.index).all()
    ):
        raise ValueError("a state has a missing number or an unknown switch")
    opened = item["open_switches"], item["open_lines"]
    setting = Setting.of(event.grid, *opened, root == 1, Dispatch(np.array([p, q]), vm), on == 1)
    return Entry(hours, setting, energy)


def _wiring(case: Case) -> str:
    """A fingerprint of what the stored switch positions mean. Loads, risk and ratings may change."""
    net, digest = case.net, hashlib.sha256()
    for name, ends in {"bus": (), "switch": ("bus", "element"), **TERMINALS}.items():
        table = net[name].sort_index()
        states = [flags(table, flag, True) for flag in ("in_service", "closed", "operable")]
        rows = np.array([table.index, *(numbers(table, end) for end in ends), *states], dtype="<i8")
        digest.update(rows.tobytes() + "".join(texts(table, "et")).encode())
    return digest.hexdigest()
