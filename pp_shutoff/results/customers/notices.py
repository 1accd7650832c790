"""The notices of one load: from its outages, and from what it has been told before.

Times are seconds since 1970, so that `state.json` can hold them as they are.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pp_shutoff.inputs.windows import (
    ADVANCE,
    CANCELLED,
    GONE_OFF,
    IMMINENT,
    PARTNERS,
    RESTORED,
    RESTORING,
    Window,
)

PLANNED, POSSIBLE, BRIEF = OUTAGES = ("planned", "possible", "brief")  # the gravest first
NEW, MOVED, CHANGED = "new", "moved", "changed"
HOUR = 3600
_AHEAD = (PARTNERS, ADVANCE)
_APART = 24 * HOUR  # outages with less between them share their advance notice


class Outage(NamedTuple):
    kind: str
    off: int
    until: int  # within the forecast
    is_ended: bool  # at `until`
    has_begun: bool = False  # before the forecast


class Notice(NamedTuple):
    notice: str
    outage: str
    off: int | None
    on: int | None
    until: int  # when all that it tells of is over
    earliest: int
    due: int
    listed: int  # when it could first be sent
    change: str = ""

    @property
    def is_listed(self) -> bool:
        """Once an outage has begun, its advance notice is kept only to cover those that follow it."""
        return self.off is not None or self.notice not in _AHEAD

    @property
    def time(self) -> int | None:
        """That it tells of."""
        return self.on if self.notice in (RESTORING, RESTORED) else self.off


class Told(NamedTuple):
    """What a resumed schedule needs of the notices. It holds nothing that an account's row said."""

    notices: dict[str, list[Notice]]  # by the label of a load, and under "" those of the partners
    accounts: list[int]  # their keys
    windows: dict[str, Window]

    @classmethod
    def from_plain(cls, values: Sequence[Any]) -> Told:
        notices, accounts, windows = values
        return cls(
            {label: [Notice(*row) for row in rows] for label, rows in notices.items()},
            list(map(int, accounts)),
            {name: Window(*own) for name, own in windows.items()},
        )


@dataclass(frozen=True)
class Notifier:
    windows: Mapping[str, Window]
    now: int
    start: int  # these two of the forecast
    end: int
    has_weather: bool

    def notices(self, outages: Sequence[Outage]) -> list[Notice]:
        found = list[Notice]()
        for episode in _episodes(outages):
            first, gravest = episode[0], min(episode, key=lambda own: OUTAGES.index(own.kind))
            until = max(own.until for own in episode)
            for name in _AHEAD:
                # Its window suits the planned time, and also the earliest that the weather may bring.
                usual, due = self._notice(name, gravest, gravest.off), self._at(name, first.off)[1]
                earliest = usual.earliest if usual.earliest < due else self._at(name, first.off)[0]
                found.append(usual._replace(until=until, earliest=earliest, due=due))
            for own in (own for own in episode if own.kind != POSSIBLE):
                names = [IMMINENT, GONE_OFF][: (1 + (own.kind == PLANNED)) * (not own.has_begun)]
                found += [self._notice(name, own, own.off) for name in names]
                if own.kind == PLANNED and own.is_ended:
                    found += [self._notice(name, own, own.until) for name in (RESTORING, RESTORED)]
        return found

    def since(
        self, told: Sequence[Notice], notices: Sequence[Notice], is_off: bool
    ) -> list[Notice]:
        """The notices with what has changed, those that still stand, and any cancellation."""
        told = [own for own in told if own.notice != CANCELLED]
        left, pairs = [own for own in told if self._is_open(own)], dict[int, Notice]()
        added = CHANGED if left or is_off else NEW
        for must_agree in (True, False):
            for at, new in enumerate(notices):
                fitting = (old for old in left if old.notice == new.notice and at not in pairs)
                if old := next((o for o in fitting if self._agree(o, new) or not must_agree), None):
                    left.remove(pairs.setdefault(at, old))
        found = [
            self._changed(pairs[at], new) if at in pairs else new._replace(change=added)
            for at, new in enumerate(notices)
        ]
        found += [old._replace(change="") for old in left if self._stands(old)]
        if any(own.is_listed for own in found):
            return found
        if is_off:  # and for longer than it was told
            ends = [own._replace(on=None) for own in left if own.notice == RESTORED]
            return found + [self._at_once(own, GONE_OFF, MOVED) for own in ends[:1]]
        spared = (own for own in told if own.outage == POSSIBLE or (own.off or 0) >= self.start)
        return [self._at_once(own, CANCELLED, CANCELLED) for own in [*spared][:1]]

    def _at_once(self, about: Notice, name: str, change: str) -> Notice:
        earliest, due = self._at(name, self.now)
        return about._replace(
            notice=name, earliest=earliest, due=due, listed=self.now, change=change
        )

    def _at(self, name: str, time: int) -> tuple[int, int]:
        earliest, due = (time + round(HOUR * hours) for hours in self.windows[name])
        return earliest, due

    def _notice(self, name: str, outage: Outage, time: int) -> Notice:
        off = None if outage.has_begun else outage.off
        on = outage.until if outage.is_ended and outage.kind == PLANNED else None
        return Notice(name, outage.kind, off, on, outage.until, *self._at(name, time), self.now)

    def _is_open(self, old: Notice) -> bool:
        """Whether what it tells of is still to come."""
        return (old.until > self.start and old.notice in _AHEAD) or (old.time or 0) >= self.start

    def _has_come(self, old: Notice, new: Notice) -> bool:
        """An advance notice whose time has come covers the rest of its episode."""
        if old.notice not in _AHEAD or (old.off or 0) >= self.start or (new.off or 0) >= old.until:
            return False
        return old.outage != POSSIBLE or new.outage == POSSIBLE

    def _agree(self, old: Notice, new: Notice) -> bool:
        return old.time == new.time or self._has_come(old, new)

    def _changed(self, old: Notice, new: Notice) -> Notice:
        if not new.is_listed:
            return new
        if self._has_come(old, new):
            return new._replace(listed=min(new.due, self.now))
        change = (
            MOVED
            if old.time != new.time
            else CHANGED * ((old.outage, old.on) != (new.outage, new.on))
        )
        if change == MOVED and new.notice not in _AHEAD:
            return new._replace(change=change)
        # Whoever was warned in time stays so, though the time moves.
        listed = min(max(old.listed, old.earliest), self.now)
        if change != MOVED and max(old.due, new.due) < self.now:
            return new._replace(
                earliest=old.earliest, due=old.due, listed=old.listed, change=change
            )
        return new._replace(listed=listed, change=change)

    def _stands(self, old: Notice) -> bool:
        """A forecast cancels nothing beyond its end, and one without weather no watch."""
        is_beyond = old.off is not None and old.off >= self.end
        return is_beyond or (old.outage == POSSIBLE and not self.has_weather)


def _episodes(outages: Sequence[Outage]) -> Iterator[list[Outage]]:
    episode = list[Outage]()
    for own in sorted(outages, key=lambda own: (own.off, not own.has_begun)):
        if episode and own.off - max(other.until for other in episode) >= _APART:
            yield episode
            episode = []
        episode.append(own)
    if episode:
        yield episode
