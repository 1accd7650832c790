"""The data by which the page's script finds any element, and tells its state in any period."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.result_tables import block_islands
from pp_shutoff.net.tables import (
    ELEMENT_TABLES,
    LOAD_TABLES,
    TERMINALS,
    bus_rows,
    flags,
    labels,
    numbers,
    texts,
)
from pp_shutoff.net.titles import Titles
from pp_shutoff.report import words
from pp_shutoff.report.drawing import Drawing
from pp_shutoff.report.scene import LEAST_WIDTH, MOST_WIDTH
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.support import Array

_IN_TURN = dict.fromkeys((*LOAD_TABLES, "line", "switch", *ELEMENT_TABLES))  # in a search's results


def lookup(
    results: list[ShutoffResult], titles: Titles, drawing: Drawing, watched: Array
) -> dict[str, Any]:
    """`watched` is by period and block."""
    first = results[0]
    return {
        "tables": [
            _table(first, name, titles, drawing) for name in _IN_TURN if len(first.net[name])
        ],
        "states": _pooled(map(_state, results)),
        "watched": _pooled(np.flatnonzero(own).tolist() for own in watched),
        "risks": _pooled([float(f"{risk:.3g}") for risk in own] for own in drawing.risk),
        "widths": {
            "least": LEAST_WIDTH,
            "most": MOST_WIDTH,
            "highest": drawing.risk.max(initial=0) or 1,
        },
    }


def _pooled(by_period: Iterable[Any]) -> dict[str, list[Any]]:
    """Periods that are alike share one value."""
    places: dict[str, int] = {}
    at = [places.setdefault(json.dumps(own), len(places)) for own in by_period]
    return {"values": list(map(json.loads, places)), "at": at}


def _table(result: ShutoffResult, name: str, titles: Titles, drawing: Drawing) -> dict[str, Any]:
    """Columns by row. A `block` of -1 is out of service."""
    net, network, table = result.net, result.reading.network, result.net[name]
    own, found = labels(name, table.index), dict[str, Any]()
    if name in ("bus", *TERMINALS, *LOAD_TABLES):
        found["block"] = [network.block_by_label.get(label, -1) for label in own]
    else:
        at_bus = network.bus_block[bus_rows(net, table)]
        is_known = flags(table, "in_service", True) | np.isin(own, network.units.labels)
        found["block"] = np.where(is_known, at_bus, -1).tolist()
    if name == "line":
        found["km"] = numbers(table, "length_km", 0).round(4).tolist()
    else:
        found["place"] = drawing.places(name, table.index).tolist()
    if name in LOAD_TABLES:
        customers = dict(zip(network.loads.labels, network.loads.customers.tolist(), strict=True))
        found["customers"] = [customers.get(label, 0) for label in own]
        found["group"] = texts(table, "group").tolist()
    if ALIASES in table:
        found["aliases"] = [
            _other_names(cell, title)
            for cell, title in zip(texts(table, ALIASES), texts(table, "name"), strict=True)
        ]
    kind = words.KINDS.get(name, name)
    return {
        "name": name,
        "kind": kind,
        "index": table.index.tolist(),
        "title": titles.of(own),
        **found,
    }


def _other_names(aliases: str, name: str) -> str:
    """Of OpenDSS elements, such as a fuse on a switch. Not those that only put a class before the name."""
    return " ".join(
        own for own in aliases.split() if own.partition(".")[2].casefold() != name.casefold()
    )


def _state(result: ShutoffResult) -> dict[str, Any]:
    """`feed` has a letter for each block: dead, or live from the grid or in an island."""
    on_grid = np.append(result.islands.source == "ext_grid", False)
    island = block_islands(result.reading, result.state.topology)
    return {
        "feed": "".join(np.select([island < 0, on_grid[island]], ["d", "g"], "i")),
        "changes": result.orders.there.order.changes,
        "area": result.block_areas.tolist(),
        "bounds": result.areas_by_label.bounded_by.to_dict(),
        "open": sorted(map(int, result.state.open_rows("switch"))),
    }
