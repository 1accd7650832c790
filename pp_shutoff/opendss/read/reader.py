"""From an OpenDSS master file to a pandapower net."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandapower as pp
import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.net.elements.read import read_network, read_scenario
from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.phases import spelt
from pp_shutoff.net.tables import SWITCHED_TABLES, TERMINALS, Net, copy_net
from pp_shutoff.opendss.circuit import WINDINGS
from pp_shutoff.opendss.devices import PROTECTION
from pp_shutoff.opendss.engine import borrowed_engine, scratch_folder
from pp_shutoff.opendss.read import impedances, injections
from pp_shutoff.opendss.read.branches import Branch, read_branches
from pp_shutoff.opendss.read.coordinates import fill_coordinates
from pp_shutoff.opendss.read.model import SQRT3, Model, Row
from pp_shutoff.opendss.read.refusals import (
    require_readable,
    require_solved,
    require_sound,
    warn_of_faults,
)
from pp_shutoff.opendss.read.script import Script, blaming
from pp_shutoff.opendss.read.switches import read_switches
from pp_shutoff.opendss.runpp_options import feeder_options
from pp_shutoff.opendss.session import lock
from pp_shutoff.opendss.stored import JUMPER
from pp_shutoff.opendss.survey import survey_of
from pp_shutoff.powerflow.zbus import ByZBus
from pp_shutoff.support.doubts import doubt
from pp_shutoff.support.files import FilePath

_MISFIT = 0.02  # of the power at the source
# What pandapower's own functions would put into the columns that a row leaves out.
_DEFAULTS = {
    "in_service": True,
    "scaling": 1.0,
    "parallel": 1,
    "df": 1.0,
    "max_step": 1,
    "slack_weight": 1.0,
    **dict.fromkeys(("g_us_per_km", "z_ohm", "va_degree", "gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0.0),
    **dict.fromkeys(("shift_degree", "shift_mv_degree", "shift_lv_degree"), 0.0),
}


def read_feeder(path: FilePath) -> tuple[Net, str]:
    """Its net, and the script to store with it."""
    with lock, borrowed_engine() as dss, scratch_folder(dss) as scratch:
        script = Script(dss, path)
        text = "\n".join(script.run())
        with blaming(str(path)):
            require_readable(dss)
            warn_of_faults(dss, path)
            require_solved(survey := survey_of(text))
            model = Model(dss, survey, script.line_types, path)
            script.place_buses(scratch)
            net = _as_net(model)
    return net, text


def with_runpp_options(net: Net) -> Net:
    network = read_network(net, np.zeros(len(net.line), dtype=bool))
    scenario = read_scenario(net, network, ByZBus())
    net.user_pf_options = feeder_options(net, scenario, scenario.normal)
    return net


def _as_net(model: Model) -> Net:
    dss = model.dss
    net = pp.create_empty_network(dss.Circuit.Name(), f_hz=dss.Solution.Frequency())
    branches = read_branches(model)
    _doubt_trips(model)
    switches = read_switches(model, branches)
    tables: defaultdict[str, list[Row]] = defaultdict(list)
    places, switched = {}, {name for row in switches for name in row[ALIASES].split("\n")}
    for branch in branches:
        name, row = _branch_row(model, branch)
        row["in_service"] = not branch.first.is_open or branch.first.name in switched
        places[branch] = name, len(tables[name])
        tables[name].append(row | dict(zip(TERMINALS[name], branch.buses, strict=True)))
    number = {bus: index for index, bus in enumerate(model.kv)}
    kinds = {name: kind for kind, name in SWITCHED_TABLES.items()} | {"bus": "b"}
    for row in switches:
        name, index = places.get(row["element"]) or ("bus", number[row["element"]])
        tables["switch"].append(row | {"et": kinds[name], "element": index})
    tables["bus"] = list(_buses(model, branches))
    tables["ext_grid"] = list(injections.sources(model))
    tables["load"] = list(injections.loads(model))
    tables["gen"] = list(injections.island_roots(model))
    tables["sgen"] = list(injections.generators(model))
    tables["storage"] = list(injections.batteries(model))
    tables["shunt"] = list(injections.shunts(model))
    for name, rows in tables.items():
        if rows:
            net[name] = _table(net[name], rows, number)
    fill_coordinates(net)
    require_sound(net)
    _doubt_lengths(model)
    _doubt_balance(model, with_runpp_options(net))
    return net


def _branch_row(model: Model, branch: Branch) -> tuple[str, Row]:
    row, kind = model.row(branch.elements, branch.bits), branch.first.kind
    if kind == "line":
        row |= impedances.line_row(model, branch)
        return "line", row | ({"type": JUMPER} if branch.is_jumper else {})
    if kind not in WINDINGS:
        row |= impedances.impedance_row(model, branch)
        return "impedance", row | {"rtf_pu": row["rft_pu"], "xtf_pu": row["xft_pu"]}
    if len(branch.buses) == 3:
        return "trafo3w", row | impedances.trafo3w_row(model, branch)
    return "trafo", row | impedances.trafo_row(model, branch)


def _buses(model: Model, branches: list[Branch]) -> Iterable[Row]:
    dss, tracing, bits = model.dss, model.tracing, defaultdict[str, int](int)
    for node, own in tracing.bits.items():
        bits[node[0]] |= own
    for branch in (branch for branch in branches if branch.is_jumper):
        for bus in branch.own_buses:
            bits[bus] |= branch.bits
    for bus, kv in model.kv.items():
        row = {"name": bus, "vn_kv": round(SQRT3 * kv, 9), "type": "n", "phases": spelt(bits[bus])}
        if bits[bus] and dss.Circuit.SetActiveBus(bus) >= 0 and dss.Bus.Coorddefined():
            row["geo"] = json.dumps({"coordinates": [dss.Bus.X(), dss.Bus.Y()], "type": "Point"})
        yield row | {ALIASES: bus if bits[bus] else ""}


def _table(empty: pd.DataFrame, rows: list[Row], number: dict[str, int]) -> pd.DataFrame:
    """In the columns and dtypes of this version of pandapower."""
    table = pd.DataFrame(rows)
    for column in table.columns[table.columns.str.endswith("bus")]:
        table[column] = table[column].map(number)
    if "const_z_percent" in empty:  # pandapower 3.0 has one share for both p and q
        shares = {f"const_{kind}_p_percent": f"const_{kind}_percent" for kind in "zi"}
        table = table.rename(columns=shares).drop(
            columns=["const_z_q_percent", "const_i_q_percent"]
        )
    for column, dtype in empty.dtypes.items():
        unset = {"b": False, "O": None}.get(dtype.kind, math.nan)
        if column not in table:
            table[column] = _DEFAULTS.get(column, unset)
        values = table[column].astype(object).where(table[column].notna(), unset)
        has_gaps = isinstance(dtype, np.dtype) and dtype.kind in "iu" and values.isna().any()
        table[column] = values.astype(float if has_gaps else dtype)
    return table[[*empty.columns, *table.columns.difference(empty.columns, sort=False)]]


def _doubt_trips(model: Model) -> None:
    places = {pole[:2] for pole in model.field.tripped}
    if names := [d.name for d in model.field.devices if d[1:3] in places and d.kind in PROTECTION]:
        doubt(
            model.source,
            f"{listing(names)} trips in the files' own solution, and counts as closed.",
            advice="Check its setting. If it is open in the field, give it State=Open.",
            names=names,
        )


def _doubt_lengths(model: Model) -> None:
    lines = [line for line in model.of_kind("line") if not impedances.is_switch(model, line)]
    if unknown := [e.name for e in lines if impedances.length_unit(model, e) == "none"]:
        doubt(
            model.source,
            f"the length of {listing(unknown)} has no unit, and counts as km.",
            names=unknown,
        )


def _doubt_balance(model: Model, net: Net) -> None:
    """OpenDSS judges the plans all the same, but the net is then a poor guide to them."""
    true_mw, flow = -sum(s.kva.real for s in model.tracing.sources) / 1e3, copy_net(net)
    try:
        pp.runpp(flow, numba=False)
    except pp.LoadflowNotConverged:
        return doubt(model.source, "the balanced net has no power flow solution.")
    mw = flow.res_ext_grid.p_mw.sum() + flow.res_gen.p_mw.sum()
    if abs(mw - true_mw) > _MISFIT * max(abs(true_mw), net.load.p_mw.sum(), 1e-3):
        doubt(
            model.source,
            f"the balanced net draws {mw:.4g} MW, and the feeder {true_mw:.4g} MW.",
            advice="The likely cause is a strong unbalance, or loads below their Vminpu.",
        )
