"""Candidates from a unit cost: one on every primary line, less those that cannot differ."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_shutoff.inputs.candidates import title
from pp_shutoff.investment.days import Days
from pp_shutoff.net.elements.units import forms_grid
from pp_shutoff.net.measures import BURY, COVERED, GENERATOR, SWITCH, Measure, bus_links
from pp_shutoff.net.tables import (
    BURIED,
    BUS_ELEMENTS,
    UNIT_TABLES,
    Net,
    bus_rows,
    flags,
    numbers,
    texts,
)
from pp_shutoff.net.titles import Titles
from pp_shutoff.network.graphs import lateral_order, numbered
from pp_shutoff.opendss.measures import device_lines
from pp_shutoff.opendss.stored import has_feeder
from pp_shutoff.support import Array

_SERVICE_KV = 1.0


class UnitCosts(NamedTuple):
    switch: float | None
    bury_a_km: float | None
    cover_a_km: Measure | None  # with its cost and its effect, on no line yet


def propose(days: Days, costs: UnitCosts, listed: Sequence[Measure]) -> list[Measure]:
    """A measure that is `listed` keeps its own cost, and is not proposed again."""
    net, found = days.net, list[Measure]()
    kv = numbers(net.bus, "vn_kv")[bus_rows(net, net.line, "from_bus")]
    is_primary = (kv > _SERVICE_KV) | (kv <= _SERVICE_KV).all()
    is_primary &= flags(net.line, "in_service", True)
    if has_feeder(net):
        is_primary &= ~device_lines(net)
    if costs.switch is not None:
        found += [
            Measure(
                SWITCH, costs.switch, "", line=int(net.line.index[row]), bus=int(net.bus.index[at])
            )
            for row, at in _switch_places(net, is_primary, listed)
        ]
    km, has_risk = numbers(net.line, "length_km"), days.risk.max(axis=0) > 0
    is_bare = is_primary & (texts(net.line, "type") != BURIED) & (km > 0)

    def along(template: Measure, rows: Array) -> Iterator[Measure]:
        for row in np.flatnonzero(is_bare & rows):
            yield replace(template, cost=template.cost * km[row], line=int(net.line.index[row]))

    if costs.bury_a_km is not None:
        found += along(Measure(BURY, costs.bury_a_km, ""), has_risk | days.off.any(axis=0))
    if cover := costs.cover_a_km:
        helps = has_risk & (cover.factor < 1)
        helps |= days.windy.any(axis=0) & bool(cover.max_wind_ms or cover.max_gust_ms)
        found += along(cover, helps & ~flags(net.line, COVERED, False))
    known, titles = {(own.kind, own.line, own.bus) for own in listed}, Titles(net)
    new = (own for own in found if (own.kind, own.line, own.bus) not in known)
    return [replace(own, name=title(titles, own)) for own in new]


def _switch_places(net: Net, is_primary: Array, listed: Sequence[Measure]) -> list[tuple[int, int]]:
    """The rows of a line and of a bus. Both ends of a line count where power may come from either.

    On a lateral, a switch at the near end does all that one at the far end could. Where two lines
    meet at a bare pole, a switch on either is the same.
    """
    links = bus_links(net, listed)
    may_feed = {net.bus.index.get_loc(own.bus) for own in listed if own.kind == GENERATOR}
    for name in UNIT_TABLES:
        may_feed.update(bus_rows(net, net[name])[forms_grid(name, net[name])].tolist())
    laterals = lateral_order(numbered(links), lambda bus: bus not in may_feed)
    is_there = flags(net.switch, "operable", True) | ~flags(net.switch, "closed", True)
    switches = net.switch[is_there & (texts(net.switch, "et") == "l")]
    rows = net.line.index.get_indexer(switches.element).tolist(), bus_rows(net, switches).tolist()
    taken = set(zip(*rows, strict=True))
    is_bare = np.bincount(links.ravel(), minlength=len(net.bus)) == 2
    is_bare[np.concatenate([bus_rows(net, net[name]) for name in BUS_ELEMENTS])] = False
    is_bare[[*may_feed]] = False
    done = {bus for _, bus in taken if is_bare[bus]}
    taken |= {(edge, tip) for tip, _, edge in laterals}
    found = []
    for row in np.flatnonzero(is_primary).tolist():
        for bus in (bus for bus in links[row].tolist() if (row, bus) not in taken):
            found += [(row, bus)] * (bus not in done)
            done |= {bus} if is_bare[bus] else set()
    return found
