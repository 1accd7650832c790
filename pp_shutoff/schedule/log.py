"""What has been carried out of an event before a schedule begins."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pp_shutoff.case.setting import Setting
from pp_shutoff.grid.tables import Array


class Entry(NamedTuple):
    hours: float  # for which the setting stood; 0 for a state that was found, and not planned
    setting: Setting
    energy: Array  # by store, at the end of those hours


@dataclass(frozen=True, eq=False)
class Log:
    entries: list[Entry]  # the first is the state before the event
    is_resumed: bool = False  # the last setting is an earlier schedule's, and not the net's
    warnings: list[str] = field(default_factory=list)

    @property
    def setting(self) -> Setting:
        return self.entries[-1].setting

    def hours_off(self) -> tuple[Array, Array]:
        """By block: the hours since it was last live, and all its hours off in the event."""
        unbroken, total = np.array(math.inf), np.array(0.0)
        for hours, setting, _ in self.entries:
            unbroken = np.where(setting.topology.live, 0, unbroken + hours)
            total = total + hours * ~setting.topology.live
        return unbroken, total
