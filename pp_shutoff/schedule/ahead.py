"""Moving switches of a dead area ahead of time, where `max_operations` leaves no room later.

Each move may be made in any period from the one after its switch last mattered up to the one that
needs it. From the last period backward, a period that has too many moves hands on those that can go
furthest back. This is the earliest-deadline rule in reverse, and finds a way wherever there is one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting


class _Move(NamedTuple):
    earliest: int
    switch: int
    device: int  # -1 for a switchable line


def moved_ahead(case: Case, settings: Sequence[Setting], limit: int) -> list[Setting]:
    grid, result = case.grid, list(settings)
    numbers = np.arange(1, len(result) + 1)[:, None]
    # [period, switch]: the first period after the last one, up to this, in which the switch matters
    free_from = np.maximum.accumulate(
        [setting.topology.fixes(grid) for setting in result] * numbers
    )
    for t in range(len(result) - 1, 0, -1):
        if (too_many := result[t].operations(case, result[t - 1]) - limit) > 0:
            moves = sorted(_moves(case, result[t - 1], result[t], free_from[t - 1].tolist()))
            for move in (move for move in moves[:too_many] if move.earliest < t):
                result[t - 1] = _after(case, result[t - 1], move)
    return result


def _moves(case: Case, before: Setting, after: Setting, free_from: list[int]) -> list[_Move]:
    """Of open devices in series, all but one can close at any time."""
    switches, moves = case.grid.switches, []
    moved = before.open_devices ^ after.open_devices
    for switch in np.flatnonzero(
        (before.switches != after.switches) & case.grid.switch_counts
    ).tolist():
        *spare, last = [device for device in switches.devices[switch] if device in moved] or [-1]
        moves += [_Move(free_from[switch], switch, last), *(_Move(0, switch, d) for d in spare)]
    return moves


def _after(case: Case, setting: Setting, move: _Move) -> Setting:
    switches = case.grid.switches
    devices, lines = setting.open_devices, set(switches.line[~setting.switches].tolist())
    if move.device < 0:
        lines ^= {int(switches.line[move.switch])}
    else:
        devices ^= {move.device}
    return replace(setting, switches=switches.closed_but(devices, lines), open_devices=devices)
