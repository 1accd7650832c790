"""Measures on a feeder: the commands that build each, and the row that OpenDSS makes of those."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.net.measures import BURY, GENERATOR, SWITCH, TIE, Measure
from pp_shutoff.net.naming import ALIASES, OWNER, owners
from pp_shutoff.net.phases import PHASES, stated_phases
from pp_shutoff.net.tables import Net, bus_rows, flags, texts
from pp_shutoff.opendss.commands import quoted
from pp_shutoff.opendss.read.injections import RATED_POWER_FACTOR
from pp_shutoff.opendss.read.model import SQRT3
from pp_shutoff.opendss.read.reader import read_feeder
from pp_shutoff.opendss.stored import ALONE, JUMPER, feeder_names, has_feeder, store, stored_scripts
from pp_shutoff.opendss.writer import comment
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import apart

_HEAD = "! Investments by pp_shutoff. Redirect them at the end of the master file."
_PREFIX = "invest_"
_NEW_ROWS = {TIE: "line", GENERATOR: "sgen"}


def script_names(net: Net) -> list[str]:
    return list(script_texts(net, ()))


def _script_name(feeder: str) -> str:
    return "investments.dss" if feeder == ALONE else f"investments_{feeder}.dss"


def device_lines(net: Net) -> Array:
    """The lines that stand for a switch or for part of a regulator, and so take no new switch."""
    names = texts(net.line, "name")
    on_line = net.switch[texts(net.switch, "et") == "l"]
    rows = net.line.index.get_indexer(on_line.element)
    found = np.isin(np.arange(len(names)), rows[texts(on_line, "name") == names[rows]])
    is_ganged = [
        texts(net.bus, ALIASES)[bus_rows(net, net.line, end)] == ""
        for end in ("from_bus", "to_bus")
    ]
    return found | (texts(net.line, "type") == JUMPER) | np.any(is_ganged, axis=0)


def on_feeders(net: Net, measures: Sequence[Measure]) -> list[Measure]:
    """Each with its commands and its columns."""
    scripts, devices = stored_scripts(net), set(net.line.index[device_lines(net)].tolist())
    taken = {
        int(n) for own in scripts.values() for n in re.findall(rf"(?i){_PREFIX}[a-z]+_(\d+)", own)
    }
    found, problems = list[Measure](), list[str]()
    for measure, number in zip(measures, count(max(taken, default=0) + 1)):
        if faults := list(_faults(net, measure, scripts, devices)):
            problems += [f"{measure.place} {fault}." for fault in faults]
            continue
        name = f"{_PREFIX}{measure.kind}_{number}"
        commands = () if measure.line in devices else tuple(_commands(net, measure, name))
        found.append(replace(measure, commands=commands, columns={"name": name}))
    if problems:
        raise InputError(problems)
    for feeder, script in scripts.items():
        new = [own for own in found if own.kind in _NEW_ROWS and feeder_of(net, own) == feeder]
        read = dict(zip(new, _as_read(net, script, new), strict=True))
        found = [read.get(own, own) for own in found]
    return found


def feeder_of(net: Net, measure: Measure) -> str:
    table, index = ("bus", measure.bus) if measure.line is None else ("line", measure.line)
    return str(net[table].at[index, OWNER]) if OWNER in net[table] and feeder_names(net) else ALONE


def store_built(net: Net, measures: Sequence[Measure]) -> None:
    """For a net that has just gained these rows: its feeders gain their commands."""
    added = _by_feeder(net, measures)
    store(
        net,
        {
            name: "\n".join(
                [script, *(line for own in added.get(name, ()) for line in own.commands)]
            )
            for name, script in stored_scripts(net).items()
        },
    )


def script_texts(net: Net, measures: Sequence[Measure]) -> dict[str, str]:
    """By file name. A net without a feeder has none."""
    if not has_feeder(net):
        return {}
    return {
        _script_name(feeder): "\n".join([_HEAD, *(line for m in own for line in _described(m)), ""])
        for feeder, own in _by_feeder(net, measures).items()
    }


def _by_feeder(net: Net, measures: Sequence[Measure]) -> dict[str, list[Measure]]:
    found: dict[str, list[Measure]] = {name: [] for name in feeder_names(net) or [ALONE]}
    for measure in measures:
        found[feeder_of(net, measure)].append(measure)
    return found


def _described(measure: Measure) -> Iterator[str]:
    yield comment(measure.name)
    if measure.kind == GENERATOR:
        yield "! OpenDSS cannot say that it forms the grid. Give it grid_forming in a sheet of units."
    if not measure.commands:
        yield "! OpenDSS has no word for this. Give the line its new risk and thresholds in a sheet."
    yield from measure.commands


def _faults(
    net: Net, measure: Measure, scripts: Mapping[str, str], devices: set[int]
) -> Iterator[str]:
    if measure.kind == SWITCH and measure.line in devices:
        yield "is on a line that stands for a switch or a regulator. Choose the line beside it"
    if measure.kind not in _NEW_ROWS:
        return
    buses = _buses(net, measure)
    if (texts(buses, ALIASES) == "").any():
        yield "is at a bus that the OpenDSS files do not have. Choose another"
    elif len(set(owners(buses))) > 1:
        yield "joins two master files, which no tie can. Put the feeders into one master file"
    elif not (nodes := _nodes(net, measure)):
        yield "joins two buses that share no phase"
    elif measure.kind == GENERATOR and len(nodes) == 2:
        yield "is at a bus of two phases, where no unit can form the grid. Choose another"
    elif measure.kind == TIE and measure.std_type not in net.std_types["line"]:
        code = rf"(?i)\blinecode\.{re.escape(measure.std_type)}(?![\w.-])"
        if not re.search(code, scripts[feeder_of(net, measure)]):
            yield f"has the std_type {measure.std_type!r}, which is no line code of the feeder. Correct it"


def _buses(net: Net, measure: Measure) -> pd.DataFrame:
    return net.bus.loc[[bus for bus in (measure.bus, measure.to_bus) if bus is not None]]


def _nodes(net: Net, measure: Measure) -> list[str]:
    """Those that its buses share."""
    bits = np.bitwise_and.reduce(stated_phases(_buses(net, measure)))
    return [str(node) for node in (1, 2, 3) if bits >> node - 1 & 1]


def _commands(net: Net, measure: Measure, name: str) -> Iterator[str]:
    if measure.kind in _NEW_ROWS:
        nodes = _nodes(net, measure)
        ends = [quoted(".".join([bus, *nodes])) for bus in texts(_buses(net, measure), ALIASES)]
    else:
        line = quoted(str(net.line.at[measure.line, ALIASES]).split("\n")[0])
    if measure.kind == SWITCH:
        yield _control(name, line, 1 + (measure.bus != net.line.at[measure.line, "from_bus"]))
    elif measure.kind == BURY:
        yield f"edit {line} LineType=ug"
    elif measure.kind == GENERATOR:
        kv = net.bus.vn_kv[measure.bus] / (SQRT3 if len(nodes) == 1 else 1)
        kva = 1e3 * measure.p_mw / RATED_POWER_FACTOR
        yield f"new Generator.{name} bus1={ends[0]} phases={len(nodes)} kV={kv:.6g} kW=0 kvar=0 kVA={kva:.7g}"
    elif measure.kind == TIE:
        line, conductor = f"Line.{name}", _conductor(net, measure.std_type)
        yield (
            f"new {line} phases={len(nodes)} {conductor} bus1={ends[0]} bus2={ends[1]} "
            f"length={measure.length_km:.7g} units=km"
        )
        yield _control(f"{name}_1", line, 1)
        yield _control(f"{name}_2", line, 2) + " Normal=open State=open"
        yield f"open {line} 2"


def _control(name: str, line: str, terminal: int) -> str:
    return f"new SwtControl.{name} SwitchedObj={line} SwitchedTerm={terminal}"


def _conductor(net: Net, std_type: str) -> str:
    """A type of pandapower's has no zero sequence, so each of its wires stands alone."""
    if not (own := net.std_types["line"].get(std_type)):
        return f"linecode={quoted(std_type)}"
    values = {"r": own["r_ohm_per_km"], "x": own["x_ohm_per_km"], "c": own["c_nf_per_km"]}
    said = " ".join(f"{name}1={value:.7g} {name}0={value:.7g}" for name, value in values.items())
    kind = "ug" if own.get("type") == "cs" else "oh"
    return f"{said} NormAmps={1e3 * own['max_i_ka']:.7g} LineType={kind}"


def _as_read(net: Net, script: str, measures: list[Measure]) -> Iterator[Measure]:
    """So the net holds what it would hold if the files had them. All are read in one go."""
    if not measures:
        return
    with TemporaryDirectory() as folder, apart():
        master = Path(folder, "the candidates.dss")
        lines = [script, *(command for own in measures for command in own.commands)]
        master.write_text("\n".join(lines), "utf-8")
        read = read_feeder(master)[0]
    for measure in measures:
        table = read[_NEW_ROWS[measure.kind]]
        rows = table[table.name == measure.columns["name"]]
        if (
            not len(rows)
            or len(rows[PHASES].iloc[0]) > len(_nodes(net, measure))
            or not _can_close(read, measure, rows.index[0])
        ):
            raise InputError(
                f"{measure.place} does not fit the phases of its buses. Give another std_type or bus."
            )
        columns = rows.iloc[0].dropna().drop(["bus", "from_bus", "to_bus"], errors="ignore")
        owner = {OWNER: feeder_of(net, measure)} if feeder_names(net) else {}
        yield replace(measure, columns=columns.to_dict() | owner)


def _can_close(read: Net, measure: Measure, index: int) -> bool:
    is_own = (texts(read.switch, "et") == "l") & (read.switch.element == index)
    return measure.kind != TIE or bool(flags(read.switch[is_own], "operable", True).all())
