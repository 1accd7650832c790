"""The switches of a feeder: its switch lines, its protective devices, and where it is open."""

import math
from collections import defaultdict
from collections.abc import Iterator

from pp_shutoff.errors import listing
from pp_shutoff.net.naming import ALIASES
from pp_shutoff.opendss.circuit import WINDINGS, Element
from pp_shutoff.opendss.devices import Device, is_locked
from pp_shutoff.opendss.read.branches import Branch
from pp_shutoff.opendss.read.impedances import is_switch, length_km
from pp_shutoff.opendss.read.model import Model, Row
from pp_shutoff.support.doubts import doubt

# By device, LineType or "switch". Where a line has several, the first counts.
_TYPES = {
    **dict.fromkeys(("recloser", "relay", "swt_rec", "swt_brk"), "CB"),
    **dict.fromkeys(("swt_disc", "swt_elbow"), "DS"),  # an elbow need not break load
    **dict.fromkeys(("swtcontrol", "swt_ldbrk", "swt_sect"), "LBS"),
    "swt_fuse": "fuse",
    "switch": "LBS",
    "fuse": "fuse",
}
_DEVICE_KM = 0.05  # a line no longer than this stands for its device
_OPEN_POINT = "open point"
_OPERABLE = ("CB", "LBS", "DS")


def read_switches(model: Model, branches: list[Branch]) -> list[Row]:
    """Their "element" is a branch, or a bus. The lines behind a gang of switches move to its bus."""
    switchable = [b for b in branches if b.first.kind in ("line", *WINDINGS)]
    of_element = {e.name.lower(): b for b in switchable for e in b.elements}
    devices: defaultdict[Branch | None, list[Device]] = defaultdict(list)
    for device in model.field.devices:
        devices[of_element.get(device.element.lower())].append(device)
    model.leave_out([device.name for device in devices[None]], "it switches no line or transformer")
    rows = [row for b in switchable for row in _of_branch(model, b, devices[b])]
    crossed = [row for row in rows if row["operable"] and _mixes_phases(model, row["element"])]
    if names := [row["name"] for row in crossed]:
        doubt(
            model.source,
            f"the switch {listing(names)} is not operable, since it would "
            "join unlike phases, or one phase twice.",
            advice="Check its phases and nodes.",
            names=names,
        )
    for row in crossed:
        row["operable"] = False
    return list(_ganged(model, rows))


def _of_branch(model: Model, branch: Branch, devices: list[Device]) -> Iterator[Row]:
    """One for each terminal that is open or has a device. A switch line needs only one."""
    element, order = branch.first, model.tracing.fed_buses
    terminals, is_line = element.terminals, element.kind == "line"
    kinds = ["switch", model.line_type(element)] if is_line and is_switch(model, element) else []
    opened = [terminal.bus for terminal in terminals if terminal.is_open]
    at_bus: dict[str, list[Device]] = {bus: [] for bus in opened}
    for device in devices:
        at_bus.setdefault(terminals[device.terminal].bus, []).append(device)
    is_off = not element.enabled or len(opened) == len(terminals)
    if kinds or (is_off and _holds_open(model, element, devices)):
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
        amps = [model.amps[device] for device in own if model.amps[device] > 0]
        is_free = not (branch.is_jumper or any(is_locked(model.dss, device) for device in own))
        if bus in branch.buses:  # and not at the far end of a path that another stands for
            yield row | {
                "bus": bus,
                "element": branch,
                "closed": not is_off and bus not in opened,
                "type": kind,
                "operable": kind in _OPERABLE and is_free,
                "in_ka": min(amps, default=math.nan) / 1e3,
            }


def _holds_open(model: Model, element: Element, devices: list[Device]) -> bool:
    """Whether a line that is off is a tie. A disabled span that merely has protection is out of service."""
    if element.enabled or not devices:
        return bool(devices)
    is_open = any(terminal.is_open for terminal in element.terminals)
    is_switched = is_open or any(device.kind == "swtcontrol" for device in devices)
    return is_switched or length_km(model, element) <= _DEVICE_KM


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
