"""Fuses, reclosers, relays and SwtControls: what each switches, and how that stands in the field.

OpenDSS lets them act in any `solve`, and a default setting of 1 A trips under any load. Such a trip
says nothing of the field, where the line is live. So a script in which a solution opens a pole is run
once more with its protection held, and a pole counts as open only if it ends open in both runs.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pp_shutoff.opendss.circuit import amounts, curve, is_enabled, kind_of, properties
from pp_shutoff.opendss.commands import quoted
from pp_shutoff.opendss.engine import Engine, begin, iteration_limits, node_phasors, run, solve

PROTECTION = ("recloser", "relay", "fuse")
DEVICES = (*PROTECTION, "swtcontrol")

_SOLVING = ("solve", "allocateloads")
# By kind: the curve, and the current in amps that its values are multiples of.
_CURVES = {
    "fuse": ("FuseCurve", "RatedCurrent"),
    "recloser": ("PhaseFast", "PhaseTrip"),
    "relay": ("PhaseCurve", "PhaseTrip"),
}
_MOST_MULTIPLE = 4.0  # a curve that begins above it is in amps


class Device(NamedTuple):
    name: str
    element: str  # the one that it switches
    terminal: int  # from 0
    is_enabled: bool

    @property
    def kind(self) -> str:
        return kind_of(self.name)


class Pole(NamedTuple):
    element: str
    terminal: int
    phase: int  # from 1


class Field(NamedTuple):
    """What a script says of its devices."""

    devices: list[Device]
    opened: set[Pole]
    tripped: set[Pole]  # open in the script's own solution alone
    moved: set[Pole]  # open at some time in the script
    overruled: set[str]  # the SwtControls that say "open" of a closed element
    disarming: list[str]  # commands against the actions that the script leaves in the queue
    phasors: dict[str, complex]  # by node, after the script and `solve` with nothing else changed


def read_field(dss: Engine, script: Sequence[str]) -> Field:
    """Runs the script, and leaves the engine in a solution in which no protection has tripped."""
    begin(dss)
    by_solutions = set[Pole]()
    for command in script:
        by_solutions |= _run_watched(dss, command)
    devices, disarming = read_devices(dss), list(_disarming(dss))
    moved = open_poles(dss, devices)
    run(dss, limits := f"set {iteration_limits(dss)}")
    solve(dss)
    opened, tripped = open_poles(dss, devices), set[Pole]()
    phasors = node_phasors(dss)
    by_solutions |= opened - moved
    overruled = {
        d.name
        for d in devices
        if d.kind == "swtcontrol" and properties(dss, d.name, "State")[0] == "open"
        if opened.isdisjoint(_poles(dss, d.element, d.terminal))
    }
    if by_solutions:
        begin(dss)
        for command in (*script, limits, "solve"):
            _run_held(dss, command)
        tripped = (opened & by_solutions) - open_poles(dss, devices)
    return Field(devices, opened - tripped, tripped, moved | opened, overruled, disarming, phasors)


def holding(dss: Engine, field: Field) -> list[str]:
    """The commands that leave each device as in the field, and keep it from acting.

    `dss` has just been given a mode, which has put each device into its normal state. A device that
    is disabled by name, or edited at all, would move its element once more. With "*" it does not.
    """
    kinds = dict.fromkeys(d.name.partition(".")[0] for d in field.devices if d.is_enabled)
    commands = [*field.disarming, *(f"disable {kind}.*" for kind in kinds)]
    doubtful = {pole[:2] for pole in field.moved | open_poles(dss, field.devices)}
    doubtful |= {d[1:3] for d in field.devices if field.disarming and d.kind == "swtcontrol"}
    for element, terminal in sorted(doubtful):
        place, poles = f"{quoted(element)} {terminal + 1}", set(_poles(dss, element, terminal))
        if poles <= field.opened:
            commands.append(f"open {place}")
        else:
            commands.append(f"close {place}")
            commands += [f"open {place} {pole.phase}" for pole in sorted(poles & field.opened)]
    return commands


def read_devices(dss: Engine) -> list[Device]:
    names = dss.Circuit.AllElementNames() if dss.Basic.NumCircuits() else []
    found = []
    for name in (name for name in names if kind_of(name) in DEVICES):
        element, terminal = properties(dss, name, "SwitchedObj", "SwitchedTerm")
        found.append(Device(name, element, int(terminal) - 1, is_enabled(dss, name)))
    return found


def open_poles(dss: Engine, devices: list[Device]) -> set[Pole]:
    return {
        pole
        for device in devices
        for pole in _poles(dss, device.element, device.terminal)
        if dss.CktElement.IsOpen(pole.terminal + 1, pole.phase)
    }


def rated_amps(dss: Engine, device: Device) -> float:
    """The current that it carries for good. NaN if the files leave it at the default of 1 A.

    A fuse is rated whether or not it acts in OpenDSS, as models disable theirs to be able to solve.
    """
    if device.kind not in _CURVES or not (device.is_enabled or device.kind == "fuse"):
        return math.nan
    if device.kind == "relay" and properties(dss, device.name, "Type")[0].lower() != "current":
        return math.nan
    shape, base = properties(dss, device.name, *_CURVES[device.kind])
    if not shape:
        return math.nan
    at_once = 0.0 if device.kind == "fuse" else amounts(dss, device.name, "PhaseInst")[0]
    first = (curve(dss, f"tcc_curve.{shape}", "C_Array") or [1.0])[0]
    in_time = float(base) * (float(base) != 1 if 1 <= first <= _MOST_MULTIPLE else first)
    return min((amps for amps in (in_time, at_once) if amps > 0), default=math.nan)


def is_locked(dss: Engine, device: Device) -> bool:
    return device.kind == "swtcontrol" and properties(dss, device.name, "Lock")[0] == "Yes"


def _poles(dss: Engine, element: str, terminal: int) -> list[Pole]:
    """It leaves the element active."""
    dss.Circuit.SetActiveElement(element)
    return [Pole(element, terminal, k + 1) for k in range(dss.CktElement.NumPhases())]


def _run_watched(dss: Engine, command: str) -> set[Pole]:
    """Returns the poles that a solution has opened."""
    devices = read_devices(dss) if command.startswith(_SOLVING) else []
    before = open_poles(dss, devices)
    run(dss, command)
    return open_poles(dss, devices) - before


def _run_held(dss: Engine, command: str) -> None:
    verb, _, options = command.partition(" ")
    if verb not in _SOLVING:
        return run(dss, command)
    if verb == "solve" and options:  # a mode resets only the devices that are enabled
        run(dss, f"set {options}")
    held = [d.name for d in read_devices(dss) if d.is_enabled and d.kind in PROTECTION]
    _enable(dss, held, False)
    run(dss, verb)
    _enable(dss, held, True)


def _enable(dss: Engine, names: list[str], enabled: bool) -> None:
    for name in names:
        dss.Circuit.SetActiveElement(name)
        dss.CktElement.Enabled(enabled)


def _disarming(dss: Engine) -> Iterator[str]:
    """No command empties the queue. But a SwtControl that believes an action done skips it."""
    for device in read_devices(dss) if dss.CtrlQueue.QueueSize() else ():
        is_acting = device.kind == "swtcontrol" and device.is_enabled
        if is_acting and (action := properties(dss, device.name, "Action")[0]):
            yield f"edit {quoted(device.name)} state={action}"
