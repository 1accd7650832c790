"""The plan as a map layer, in GeoJSON by RFC 7946."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.investment.result import Investments
from pp_shutoff.net.geometry import (
    around,
    bus_points,
    ground_km,
    in_degrees,
    line_parts,
    line_routes,
)
from pp_shutoff.net.measures import GENERATOR, SWITCH, built
from pp_shutoff.net.naming import Names
from pp_shutoff.net.tables import Net, labels, numbers, texts
from pp_shutoff.network.network import of_live
from pp_shutoff.report.scene import places
from pp_shutoff.results.papers import OFF
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.results.steps import element_names, with_feeders
from pp_shutoff.schedule.result import Schedule
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt, reader
from pp_shutoff.weather.rule import Weather

_DECIMALS = 7  # a centimetre
_PROPERTIES = (
    "element",
    "index",
    "name",
    "state",
    "area",
    "off_step",
    "risk",
    "length_km",
    "customers",
    "critical",
    "steps",
)
_EVENT_PROPERTIES = ("off", "on", "hours")
_KEY = ["element", "index"]


@reader
def plan_geojson(
    plan: ShutoffResult | Schedule | Investments, *, crs: Any = None
) -> dict[str, Any]:
    """A FeatureCollection of every line, the devices that the steps move, and the loads to notify.

    Of investments, it has the chosen measures. `crs` is the net's coordinate system, if that is not longitude
    and latitude. An element without coordinates has no geometry, and is named in a warning.
    """
    if isinstance(plan, Investments):
        return _of_investments(plan, crs)
    results = list(plan.plans) if isinstance(plan, Schedule) else [plan]
    net = results[0].net
    points = bus_points(net)
    routes = line_routes(net, points)
    tables = (
        _with_weather(_lines(net, results, plan.patrol), plan.outlook.weather),
        _devices(net, plan.switching),
        _loads(plan.customers, plan.warned),
    )
    lines, devices, loads = (_records(with_feeders(net, table)) for table in tables)
    spots = devices + loads
    at = [_point(net, points, routes, spot["element"], spot["index"])[None] for spot in spots]
    shapes = _in_degrees(line_parts(net, points) + [[point] for point in at], crs)
    _check_ground("plan.geojson", net, crs, shapes[: len(routes)])
    # Every feature has every property, since a GIS may take its columns from the first.
    empty = dict.fromkeys(_PROPERTIES + _EVENT_PROPERTIES * isinstance(plan, Schedule))
    empty |= {"weather": None} if plan.outlook.weather else {}
    return _collection(shapes, [empty | properties for properties in lines + spots])


def _of_investments(found: Investments, crs: Any) -> dict[str, Any]:
    net, rows = built(found.net, found.measures)
    points, drawn = bus_points(net), []
    parts = line_parts(net, points)
    for own in found.by_worth:
        if own.kind in (SWITCH, GENERATOR):
            drawn.append([points[[net.bus.index.get_loc(own.bus)]]])
        else:
            drawn.append(parts[net.line.index.get_loc(rows.get(own, own.line))])
    shapes = _in_degrees(parts + drawn, crs)
    _check_ground("investments.geojson", net, crs, shapes[: len(parts)])
    return _collection(shapes[len(parts) :], _records(found.worth))


def _in_degrees(parts: list[list[Array]], crs: Any) -> list[list[Array]]:
    flat = iter(in_degrees([part for own in parts for part in own], crs))
    return [[part for part in islice(flat, len(own)) if part is not None] for own in parts]


def _collection(shapes: list[list[Array]], records: list[dict[str, Any]]) -> dict[str, Any]:
    features = [
        {"type": "Feature", "geometry": _geometry(shape), "properties": properties}
        for shape, properties in zip(shapes, records, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    counts = dict.fromkeys(table.columns.intersection(["area", "off_step"]), "Int64")
    cells = table.astype(counts).astype(object).where(table.notna(), None)
    return [
        {name: _as_text(cell) for name, cell in row.items()} for row in cells.to_dict("records")
    ]


def _lines(net: Net, results: list[ShutoffResult], patrol: pd.DataFrame) -> pd.DataFrame:
    """Of a schedule, a line is dead if it is so in any period, and has its highest risk."""
    blocks, own = results[0].reading.network.block_by_label, labels("line", net.line.index)
    always = np.all([result.state.live for result in results], axis=0)
    live = of_live(always, np.array([blocks.get(label, -1) for label in own], dtype=int))
    columns = {
        "element": "line",
        "index": net.line.index,
        "name": texts(net.line, "name"),
        "state": np.where(live, "live", "dead"),
        "risk": np.max([result.reading.line_risk for result in results], axis=0),
        "length_km": numbers(net.line, "length_km"),
    }
    return pd.DataFrame(columns).merge(
        _once(patrol[patrol.area.notna()], ["area", "off_step"]), "left", on=_KEY
    )


def _with_weather(lines: pd.DataFrame, weather: Weather | None) -> pd.DataFrame:
    if weather is None:
        return lines
    cases = weather.must_off.any().to_numpy(), weather.watch.any().to_numpy()
    return lines.assign(weather=pd.Series(np.select(cases, ("off", "watch"), "")).replace("", None))


def _loads(customers: pd.DataFrame, warned: pd.DataFrame | None) -> pd.DataFrame:
    once = _once(customers, ["name", "state", "customers", "critical", "area", "off_step"])
    is_off = pd.MultiIndex.from_frame(once[_KEY]).isin(
        pd.MultiIndex.from_frame(customers[customers.state == OFF][_KEY])
    )
    once = once.assign(state=once.state.mask(is_off, OFF))
    if warned is None:
        return once
    others = warned[[*_KEY, "name", "customers", "critical"]].assign(state="warned")
    parts = [own for own in (once, others) if len(own)] or [once]
    return pd.concat(parts, ignore_index=True).drop_duplicates(_KEY)


def _devices(net: Net, steps: pd.DataFrame) -> pd.DataFrame:
    said = steps.step.astype(str) + " " + steps.action
    if "period" in steps:
        said = steps.period.map(_as_text).astype(str) + " " + said
    by_device = steps.assign(steps=said).groupby(_KEY, sort=False)
    devices = by_device.agg(action=("action", "last"), steps=("steps", "; ".join)).reset_index()
    names = element_names(net, devices.element.to_numpy(), devices["index"].to_numpy())
    done = {"open": "opened", "close": "closed", "start": "started", "stop": "stopped"}
    return devices.assign(name=names, state=devices.pop("action").map(lambda a: done.get(a, a)))


def _once(spells: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Each element's first row. Of a schedule, with its first and last time, and the hours between."""
    first = spells.drop_duplicates(_KEY)
    if "off" not in spells:
        return first[_KEY + columns]
    last = spells.drop_duplicates(_KEY, keep="last")[[*_KEY, "on"]]
    hours = spells.groupby(_KEY).hours.sum().reset_index()
    return first[[*_KEY, *columns, "off"]].merge(last, on=_KEY).merge(hours, on=_KEY)


def _point(net: Net, points: Array, routes: list[Array], element: str, index: int) -> Array:
    """A crew finds a switch at its bus, and not where a drawing has room for it."""
    if element == "line":
        return places(net, points, routes, element, [index])[0]
    return points[net.bus.index.get_loc(net[element].at[index, "bus"])]


def _check_ground(source: str, net: Net, crs: Any, of_lines: list[list[Array]]) -> None:
    undrawn = np.array([not shape for shape in of_lines], dtype=bool)
    if not np.isfinite(bus_points(net)).any() and undrawn.all():
        return  # a net without any map, whose user expects none
    fix = "If the net has another coordinate system, state it with crs."
    if undrawn.any():
        lines = Names(net, "line").listed(undrawn)
        doubt(source, f"{lines} has no longitude and latitude, and so no geometry.", advice=fix)
    elif len(undrawn) and ground_km(net, crs) is None:
        doubt(
            source,
            "as longitude and latitude, the coordinates do not fit the lines' lengths.",
            advice=fix,
        )


def _geometry(shape: list[Array]) -> dict[str, Any] | None:
    if not shape:
        return None
    parts = [part.round(_DECIMALS).tolist() for own in shape for part in around(own, 0)]
    if len(shape[0]) == 1:
        return {"type": "Point", "coordinates": parts[0][0]}
    if len(parts) == 1:
        return {"type": "LineString", "coordinates": parts[0]}
    return {"type": "MultiLineString", "coordinates": parts}


def _as_text(period: Any) -> Any:
    return period.isoformat() if isinstance(period, pd.Timestamp) else period
