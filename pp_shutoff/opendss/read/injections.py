"""The rows for what stands at one bus: sources, loads, units and shunts."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pp_shutoff.opendss.changes import ISLAND_SOURCE
from pp_shutoff.opendss.circuit import Element, amounts, as_array, properties
from pp_shutoff.opendss.read.model import SQRT3, Model, Row

_IDLE_KVA = 1e-3
RATED_POWER_FACTOR = 0.8  # the usual one on the nameplate of a generator
_SET_VOLTAGES = {"min_vm_pu": 0.95, "max_vm_pu": 1.05}  # that a root may be asked to hold
# By the model of a load: the power of the voltage by which its p and its q grow.
_EXPONENTS = {2: (2, 2), 3: (0, 2), 5: (1, 1), 7: (0, 2)}


def sources(model: Model) -> Iterator[Row]:
    """Each holds the voltage that OpenDSS finds behind its impedance. Those at one bus are one."""
    at_bus: defaultdict[str, list[Element]] = defaultdict(list)
    for source in model.of_kind("vsource"):
        at_bus[source.buses[0]].append(source)
    for bus, own in at_bus.items():
        row = model.row(own) | {"bus": bus, "vm_pu": np.mean([model.vm_pu(s) for s in own])}
        if own[0].own_name.startswith(ISLAND_SOURCE):  # from a plan, which states its rating
            mva = amounts(model.dss, own[0].name, "BaseMVA")[0]
            row |= {"sn_mva": mva, "min_p_mw": 0.0, "max_p_mw": mva}
        yield row


def loads(model: Model) -> Iterator[Row]:
    tracing, lacking = model.tracing, []
    for load in model.of_kind("load"):
        if not all(map(tracing.counts, load.terminals[0].hot)):
            lacking.append(load.name)
            continue
        customers = amounts(model.dss, load.name, "NumCust")[0]
        yield _at_bus(model, load, load.kva) | {"customers": customers} | _zip_shares(model, load)
    model.leave_out(lacking, "one of its phases is dead as the feeder stands")


def generators(model: Model) -> Iterator[Row]:
    """A Generator can be dispatched, and so can solar that forms the grid. Others give what they give."""
    for unit in model.of_kind("generator", "pvsystem", "isource", "indmach012", "vccs"):
        if unit not in model.tracing.sources:
            yield _generator(model, unit)


def batteries(model: Model) -> Iterator[Row]:
    for unit in model.of_kind("storage"):
        if unit not in model.tracing.sources:
            yield _battery(model, unit)


def island_roots(model: Model) -> Iterator[Row]:
    """The inverters that hold an island as the feeder stands. A battery's charge counts as its fuel."""
    for unit in (source for source in model.tracing.sources if source.kind != "vsource"):
        own = _battery(model, unit) if unit.kind == "storage" else _generator(model, unit)
        row = model.row([unit]) | {key: own[key] for key in ("bus", "sn_mva", "max_p_mw")}
        row |= {"p_mw": -unit.kva.real / 1e3, "vm_pu": model.vm_pu(unit), "slack": True}
        row |= {"controllable": False, "grid_forming": True, "min_p_mw": 0.0}
        if unit.kind == "storage":
            mwh = own["max_e_mwh"] * own["soc_percent"] / 100 - own["min_e_mwh"]
            row |= {"min_p_mw": own["min_p_mw"], "fuel_mwh": max(mwh, 0)}
        yield row


def _generator(model: Model, unit: Element) -> Row:
    dss, name = model.dss, unit.name
    row: Row = _at_bus(model, unit, -unit.kva)
    row["type"] = name.partition(".")[0]
    # Only an inverter is left to its anti-islanding.
    row |= {"current_source": unit.kind in ("pvsystem", "vccs")}
    row |= {"controllable": False, "grid_forming": False}
    if unit.kind not in ("generator", "pvsystem"):
        return row
    row["sn_mva"] = amounts(dss, name, "kVA")[0] / 1e3
    if name in model.forming:
        peak, sun, percent = amounts(dss, name, "Pmpp", "Irradiance", "%Pmpp")
        most = min(peak * min(sun, percent / 100) / 1e3, row["sn_mva"])
        row |= {"controllable": True, "grid_forming": _can_be_source(unit)}
        return row | {"min_p_mw": 0.0, "max_p_mw": most} | _SET_VOLTAGES
    if unit.kind == "pvsystem" or (kw := amounts(dss, name, "kW")[0]) < 0:  # a motor
        return row
    kind, fuel, percent, reserve = amounts(dss, name, "Model", "FuelkWh", "%Fuel", "%Reserve")
    # Its kW is what it gives now, which is nothing on standby. Model 7 is an inverter: it has no more.
    spare = 0 if kind == 7 else max(kw / 1e3, RATED_POWER_FACTOR * row["sn_mva"])
    row |= {"controllable": True, "min_p_mw": min(row["p_mw"], 0)}
    row |= {"max_p_mw": max(row["p_mw"], spare)} | _SET_VOLTAGES
    if kind == 3:  # the only one whose kvar limits count
        low, high = sorted(amounts(dss, name, "Minkvar", "Maxkvar"))
        row |= {"min_q_mvar": low / 1e3, "max_q_mvar": high / 1e3}
    if properties(dss, name, "UseFuel")[0] == "Yes":
        row["fuel_mwh"] = fuel * max(percent - reserve, 0) / 1e5
    return row


def _battery(model: Model, unit: Element) -> Row:
    """Only one with ControlMode=GFM forms an island, and is dispatched."""
    names = "kVA", "kWRated", "%kWRated", "kWhRated", "%Stored", "%Reserve"
    kva, kw, allowed, kwh, percent, reserve = amounts(model.dss, unit.name, *names)
    forms = unit.name in model.forming
    return _at_bus(model, unit, unit.kva) | {
        "sn_mva": kva / 1e3,
        "min_p_mw": -kw * min(allowed, 100) / 1e5,
        "max_p_mw": kw * min(allowed, 100) / 1e5,
        "max_e_mwh": kwh / 1e3,
        "min_e_mwh": kwh * reserve / 1e5,
        "soc_percent": percent,
        "controllable": forms or None,  # False would keep it from leading, whatever a sheet says
        "grid_forming": forms and _can_be_source(unit),
        "efficiency_percent": min(amounts(model.dss, unit.name, "%EffCharge", "%EffDischarge")),
        **_SET_VOLTAGES,
    }


def shunts(model: Model) -> Iterator[Row]:
    """One that is on counts with what it draws, and one that is off with its nameplate."""
    for shunt in (e for e in model.of_kind("capacitor", "reactor") if not e.is_branch):
        row = {"vn_kv": SQRT3 * model.kv[shunt.buses[0]], "step": 1}
        if (vm := model.vm_pu(shunt)) > 0.5 and abs(shunt.kva) > _IDLE_KVA:
            yield _at_bus(model, shunt, shunt.kva / vm**2) | row
        else:
            kvar = sum(as_array(properties(model.dss, shunt.name, "kvar")[0]))
            kva = kvar * (-1j if shunt.kind == "capacitor" else 1j)
            yield _at_bus(model, shunt, kva) | row | {"step": int(vm <= 0.5)}


def _at_bus(model: Model, element: Element, kva: complex) -> Row:
    power = {"p_mw": kva.real / 1e3 + 0.0, "q_mvar": kva.imag / 1e3 + 0.0}
    return model.row([element]) | {"bus": element.buses[0]} | power


def _can_be_source(unit: Element) -> bool:
    """Not on two phases, which no Vsource stands for, nor on the two legs of a house's service."""
    return len(unit.terminals[0].hot) != 2


def _zip_shares(model: Model, load: Element) -> Row:
    """Near 1 pu, the power n of the voltage is constant current for n = 1, and impedance for 2."""
    kind = int(amounts(model.dss, load.name, "Model")[0])
    exponents: tuple[float, ...] = _EXPONENTS.get(kind, (0.0, 0.0))
    if kind == 4:
        exponents = tuple(amounts(model.dss, load.name, "CVRWatts", "CVRVars"))
    elif kind == 8:
        zip_v = as_array(properties(model.dss, load.name, "ZIPV")[0]) or [0.0] * 6
        exponents = 2 * zip_v[0] + zip_v[1], 2 * zip_v[3] + zip_v[4]
    row = {}
    for part, exponent in zip("pq", exponents, strict=True):
        impedance = min(max(exponent - 1, 0), 1)
        row[f"const_z_{part}_percent"] = round(100 * impedance)
        row[f"const_i_{part}_percent"] = round(100 * min(max(exponent, 0), 1 - impedance))
    return row
