"""The switches of a feeder: its switch lines, its protective devices, and where it is open."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

from pp_shutoff.doubts import doubt
from pp_shutoff.errors import listing
from pp_shutoff.feeder.circuit import WINDINGS
from pp_shutoff.grid.naming import ALIASES
from pp_shutoff.opendss.branches import Branch
from pp_shutoff.opendss.impedances import is_switch
from pp_shutoff.opendss.model import Device, Model, Row

_TYPES = {"recloser": "CB", "relay": "CB", "swtcontrol": "LBS", "switch": "LBS", "fuse": "fuse"}
_OPEN_POINT = "open point"
_OPERABLE = ("CB", "LBS")


def read_switches(model: Model, branches: list[Branch]) -> list[Row]:
    """Their "element" is a branch, or a bus. The lines behind a gang of switches move to its bus."""
    switchable = [b for b in branches if b.first.kind in ("line", *WINDINGS)]
    of_element = {e.name.lower(): b for b in switchable for e in b.elements}
    devices: defaultdict[Branch | None, list[Device]] = defaultdict(list)
    for device in model.devices:
        devices[of_element.get(device.element)].append(device)
    model.leave_out([device.name for device in devices[None]], "it switches no line or transformer")
    rows = [row for b in switchable for row in _of_branch(model, b, devices[b])]
    crossed = [row for row in rows if row["operable"] and _mixes_phases(model, row["element"])]
    if crossed:
        doubt(
            model.source,
            f"the switch {listing(row['name'] for row in crossed)} is not operable, since it would "
            "join unlike phases, or one phase twice. Check its phases and nodes.",
        )
    for row in crossed:
        row["operable"] = False
    return list(_ganged(model, rows))


def _of_branch(model: Model, branch: Branch, devices: list[Device]) -> Iterator[Row]:
    """One for each terminal that is open or has a device. A switch line needs only one."""
    element, order = branch.first, model.tracing.fed_buses
    terminals, is_line = element.terminals, element.kind == "line"
    kinds = ["switch"] * (is_line and is_switch(model, element))
    opened = [terminal.bus for terminal in terminals if terminal.is_open]
    at_bus: dict[str, list[Device]] = {bus: [] for bus in opened}
    for device in devices:
        at_bus.setdefault(terminals[device.terminal].bus, []).append(device)
    is_off = not element.enabled or len(opened) == len(terminals)
    if kinds or (is_off and devices and element.enabled):
        places = element.buses if is_off else opened or list(at_bus) or element.buses
        at_bus = {min(places, key=lambda bus: order.get(bus, math.inf)): devices}
    elif is_off and is_line:
        return  # the line is out of service
    for bus, own in at_bus.items():
        kind = next((_TYPES[k] for k in _TYPES if k in kinds + [d.kind for d in own]), _OPEN_POINT)
        row = model.row(branch.elements, branch.bits)
        if own and not kinds:
            row["name"] = own[0].name.partition(".")[2]
        row[ALIASES] = "\n".join([row[ALIASES], *(device.name for device in own)])
        amps = [device.amps for device in own if device.amps > 0]
        if bus in branch.buses:  # and not at the far end of a path that another stands for
            yield row | {
                "bus": bus,
                "element": branch,
                "closed": not is_off and bus not in opened,
                "type": kind,
                "operable": kind in _OPERABLE and not branch.is_jumper,
                "in_ka": min(amps, default=math.nan) / 1e3,
            }


def _mixes_phases(model: Model, branch: Branch) -> bool:
    near, far = branch.first.terminals[:2]
    pairs = [((near.bus, near.nodes[k]), (far.bus, far.nodes[k])) for k in branch.wires]
    bits = model.tracing.bits
    is_wrong = len(set(pairs)) < len(pairs) or any(bits[a] != bits[b] for a, b in pairs)
    return is_wrong and branch.first.is_open


def _ganged(model: Model, rows: list[Row]) -> Iterator[Row]:
    """Switches on different phases between the same two buses act as one."""
    gangs: defaultdict[object, list[Row]] = defaultdict(list)
    for number, row in enumerate(rows):
        branch = row["element"]
        key = row["bus"], frozenset(branch.buses), row["closed"], row["type"], row["operable"]
        gangs[key if branch.first.kind == "line" else number].append(row)
    for gang in gangs.values():
        letters = "".join(row["phases"] for row in gang)
        if len(gang) == 1 or len(set(letters)) < len(letters):
            yield from gang
            continue
        name, bus = " + ".join(row["name"] for row in gang), gang[0]["bus"]
        behind = f"{bus} ({name})"
        model.kv[behind] = model.kv[bus]
        for row in gang:
            buses = row["element"].buses
            buses[buses.index(bus)] = behind
        yield gang[0] | {
            "name": name,
            "element": behind,
            "phases": "".join(sorted(letters)),
            ALIASES: "\n".join(row[ALIASES] for row in gang),
            "in_ka": min(row["in_ka"] for row in gang),
        }
