"""The commands that switch a branch, stop or set a unit, or make it a root; and those that undo each."""

import math
import re
import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pp_shutoff.errors import InputError
from pp_shutoff.opendss.circuit import Element
from pp_shutoff.opendss.commands import quoted

ISLAND_SOURCE = "shutoff_"  # begins the name of the Vsource that stands for a root
SET_POINTS = {
    "load": ("kW", "kvar", "Status"),
    # State kW or kvar resets the three after them.
    "generator": ("kW", "kvar", "kVA", "Maxkvar", "Minkvar", "Model", "Status", "ForceOn"),
    "pvsystem": ("Pmpp", "Irradiance", "%Pmpp", "kvar", "ControlMode"),
    "storage": ("%Charge", "%Discharge", "State", "kvar", "DispMode", "ControlMode"),
}

# Otherwise GenMult, a dispatch mode or the voltage that an inverter holds would decide its output.
_OBEDIENT = {"Status": "Fixed", "ForceOn": "Yes", "DispMode": "External", "ControlMode": "GFL"}
_UNRATED_MVA = 1e4
_SOURCE_KV = {1: 1.0, 2: 2.0, 3: math.sqrt(3)}  # a Vsource's basekv, over its volts to ground


class Change(NamedTuple):
    """Commands that take one thing out of the state of the master file, and back to it."""

    do: tuple[str, ...]
    undo: tuple[str, ...]


Changes = Mapping[tuple[str, str], Change]  # by element and aspect


def transition(before: Changes, after: Changes, defined: set[str]) -> list[str]:
    """The commands from one state to another. `defined` gains the elements that they create.

    Units go off first and on last, since one that is left in a dead area defeats the power flow.
    """
    wanted = [c for key, change in before.items() if key not in after for c in change.undo]
    wanted += [c for key, change in after.items() if before.get(key) != change for c in change.do]
    commands = []
    for command in wanted:
        verb, _, rest = command.partition(" ")
        if verb == "new":
            name = rest.partition(" ")[0]
            command = f"edit {rest} enabled=yes" if name in defined else command
            defined.add(name)
        commands.append(command)
    return sorted(commands, key=_turn)


def _turn(command: str) -> int:
    verb, _, rest = command.partition(" ")
    is_branch = rest.lstrip("\"'[{(").lower().startswith(("line.", "transformer."))
    return 1 if is_branch else {"disable": 0, "open": 1, "close": 1, "enable": 3}.get(verb, 2)


def source_name(element: Element) -> str:
    """Of plain letters, and yet its own."""
    plain = re.sub(r"[^a-z0-9_-]", "_", element.own_name)
    mark = f"_{zlib.crc32(element.own_name.encode()):x}" * (plain != element.own_name)
    return f"Vsource.{ISLAND_SOURCE}{element.kind}_{plain}{mark}"


def switching(element: Element, closed: dict[int, bool]) -> Iterator[tuple[str, Change]]:
    """By aspect, for the terminals that are to be `closed` or not.

    A branch is closed only once it is enabled, and closed at every terminal.
    """
    name, closes_all = quoted(element.name), all(closed.values())
    if (not element.is_open) if closes_all else (not element.enabled):
        return
    if not element.enabled:
        yield "on", Change((f"enable {name}",), (f"disable {name}",))
    for at, terminal in enumerate(element.terminals):
        place, closes = f"{name} {at + 1}", closed.get(at, closes_all or not terminal.is_open)
        if closes and terminal.is_open:
            yield place, Change((f"close {place}",), (f"open {place}",))
        elif closes_all and all(terminal.closed):  # said all the same, so that nothing is assumed
            yield place, Change((f"close {place}",), ())
        elif not closes and not terminal.is_open:
            poles = [f" {k}" for k, was_closed in enumerate(terminal.closed, 1) if was_closed]
            back = [f"close {place}{pole}" for pole in ([""] if all(terminal.closed) else poles)]
            yield place, Change((f"open {place}",), tuple(back))


def disabling(element: Element) -> Change:
    name = quoted(element.name)
    return Change((f"disable {name}",), (f"enable {name}",))


def as_source(element: Element, kv: float, vm_pu: float, mva: float) -> Change:
    """`kv` is to ground. `baseMVA` carries the rating."""
    terminal, name = element.terminals[0], source_name(element)
    nodes = [str(node) for _, node in terminal.hot]
    rating = mva if mva > 0 else _UNRATED_MVA
    command = (
        f"new {name} bus1={quoted('.'.join([terminal.bus, *nodes]))} phases={len(nodes)} "
        f"basekv={kv * _SOURCE_KV[len(nodes)]:.6g} pu={vm_pu:.6g} baseMVA={rating:.6g} "
        "MVAsc3=1e4 MVAsc1=1e4"
    )
    return Change((command,), (f"disable {name}",))


def setting(element: Element, was: dict[str, str], kva: complex) -> Change:
    """`kva` is drawn by a load, and given by a unit."""
    kw, kvar, name = kva.real + 0.0, kva.imag + 0.0, quoted(element.name)
    if not was:
        raise InputError(
            f"The output of {element.name} cannot be set in OpenDSS. Leave it as read."
        )
    if element.kind == "load":
        scale = element.scale if element.scale.real else 1 + 1j
        values = f"kW={kw / scale.real:.7g} kvar={kvar / scale.imag:.7g}"
        values += " Status=Fixed" * (not element.scale.real)
    elif element.kind == "pvsystem":
        values = f"{_sunshine(kw, -element.kva.real, was)} kvar={kvar:.7g}"
    elif element.kind == "storage":
        values = (f"kW={kw:.7g}" if kw else "State=Idling") + f" kvar={kvar:.7g}"
    else:
        values = f"kW={kw:.7g} kvar={kvar:.7g} "
        values += " ".join(f"{key}={was[key]}" for key in ("kVA", "Maxkvar", "Minkvar"))
        # Model 3 finds its own kvar.
        values += " Model=1" * (was["Model"] == "3" and abs(kvar + element.kva.imag) > 1e-3)
    if element.kind != "load":
        values += "".join(f" {k}={v}" for k, v in _OBEDIENT.items() if was.get(k, v) != v)
    before = " ".join(f"{key}={value}" for key, value in was.items())
    return Change((f"edit {name} {values}",), (f"edit {name} {before}",))


def _sunshine(kw: float, kw_as_read: float, was: dict[str, str]) -> str:
    """Less output is a curtailment, since less sun might cut the inverter out. More takes more sun."""
    peak, sun = float(was["Pmpp"]), float(was["Irradiance"])
    if was["ControlMode"] == "GFM":  # it gave what its island drew
        sun = max(sun, kw / peak)
    elif kw > kw_as_read:
        sun = max(sun, kw / peak) if kw_as_read < 1e-3 * peak else sun * kw / kw_as_read
    return f"Irradiance={sun:.7g} %Pmpp={100 * kw / peak:.7g}"
