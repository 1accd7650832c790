"""Each branch as its balanced equivalent, with the same losses and the same drop in voltage.

A line of n wires carries S with the current S / (n V) in each, where three would carry S / (3 V).
So its impedance counts 3 / n times, and its ampacity and charging n / 3 times. A wire's impedance
is its own less the mutual one, as the currents in the others are opposite. On two of three phases
they are 120 degrees apart, and only half of the mutual one counts.
"""

import math

import numpy as np

from pp_shutoff.errors import InputError
from pp_shutoff.opendss.circuit import Element, amounts, as_array, properties
from pp_shutoff.opendss.commands import quoted
from pp_shutoff.opendss.read.branches import Branch
from pp_shutoff.opendss.read.model import SQRT3, Model, Row

_KM = {"mi": 1.609344, "kft": 0.3048, "ft": 3.048e-4, "in": 2.54e-5}
_KM |= {"km": 1, "m": 1e-3, "cm": 1e-5, "mm": 1e-6}
_DEFAULT_AMPS = 400  # on a switch, this is no data
_LEAST_PU = 1e-6  # of reactance on 1 MVA: with less, runpp's defaults do not converge
_LEAST_KM = 1e-6


def is_switch(model: Model, line: Element) -> bool:
    is_flagged = properties(model.dss, line.name, "Switch")[0] == "Yes"
    return is_flagged or model.line_type(line).startswith("swt_")


def line_row(model: Model, branch: Branch) -> Row:
    dss, line = model.dss, branch.first
    ohm, siemens = _series(model, branch)
    km, amps = length_km(model, line), amounts(dss, line.name, "NormAmps")[0]
    is_rated = amps > 0 and not (amps == _DEFAULT_AMPS and is_switch(model, line))
    return {
        "length_km": km,
        "r_ohm_per_km": ohm.real / km,
        "x_ohm_per_km": ohm.imag / km,
        "c_nf_per_km": max(siemens.imag, 0) / (2 * math.pi * dss.Solution.Frequency()) * 1e9 / km,
        "max_i_ka": amps / 1e3 if is_rated else math.nan,
        "df": _wire_count(branch) / 3,
        "type": "cs" if model.line_type(line).startswith("ug") else "ol",
        "max_loading_percent": 100.0,
    }


def length_km(model: Model, line: Element) -> float:
    if (length := amounts(model.dss, line.name, "Length")[0]) < 0:
        raise InputError(f"the Length of {line.name} is negative. Correct it in the files.")
    return max(length * _KM.get(length_unit(model, line), 1), _LEAST_KM)


def length_unit(model: Model, line: Element) -> str:
    """Its own, or else that of its line code. OpenDSS takes metres for a geometry or a spacing."""
    unit, code, *shapes = properties(
        model.dss, line.name, "Units", "LineCode", "Geometry", "Spacing"
    )
    if unit.lower() not in _KM and code:
        model.dss.LineCodes.Name(code)
        unit = model.dss.Properties.Value("Units")
    return "m" if unit.lower() not in _KM and any(shapes) else unit.lower()


def impedance_row(model: Model, branch: Branch) -> Row:
    """For a reactor or a capacitor in series."""
    pu = _series(model, branch)[0] / (3 * model.kv[branch.buses[0]] ** 2)
    return {"rft_pu": pu.real, "xft_pu": pu.imag, "sn_mva": 1.0}


def trafo_row(model: Model, branch: Branch) -> Row:
    """The units of a bank are in parallel, at the mean of their ratios."""
    units = [_Windings(model, branch, element) for element in branch.elements]
    mva = sum(unit.mva[0] for unit in units) * (1 + branch.extra_wires / branch.bits.bit_count())
    shares = sum(unit.mva[0] for unit in units) / sum(unit.mva[0] / unit.z.sum() for unit in units)
    percent = 100 * complex(shares.real, max(shares.imag, _LEAST_PU * mva))
    high, low = np.mean([unit.kv for unit in units], axis=0)
    return _shared(model, branch, units, ("hv", "lv")) | {
        "sn_mva": mva,
        "vn_hv_kv": high,
        "vn_lv_kv": low,
        "vkr_percent": percent.real,
        "vk_percent": abs(percent),
    }


def trafo3w_row(model: Model, branch: Branch) -> Row:
    sides, count = ("hv", "mv", "lv"), len(branch.elements)
    unit = _Windings(model, branch, branch.first)
    row = _shared(model, branch, [unit] * count, sides)
    for at, side in enumerate(sides):
        after = (at + 1) % 3  # pandapower states each pair on the smaller of its ratings
        percent = 100 * (unit.z[at] + unit.z[after]) * unit.mva[[at, after]].min() / unit.base_mva
        row |= {f"sn_{side}_mva": count * unit.mva[at], f"vn_{side}_kv": unit.kv[at]}
        row |= {f"vkr_{side}_percent": percent.real, f"vk_{side}_percent": abs(percent)}
    return row


class _Windings:
    """One transformer, by the buses of its branch. Windings at one bus are the halves of one."""

    def __init__(self, model: Model, branch: Branch, element: Element) -> None:
        dss, name, count = model.dss, element.name, len(element.terminals)
        kv, kva, taps, r = (
            np.array(as_array(text)) for text in properties(dss, name, "kVs", "kVAs", "Taps", "%Rs")
        )
        pairs = ("XHL", "XHT", "XLT") if element.kind == "transformer" else ("XHX", "XHT", "XXT")
        hl, ht, lt = amounts(dss, name, *pairs)
        x = (
            [hl / 2] * 2
            if count == 2
            else [(hl + ht - lt) / 2, (hl + lt - ht) / 2, (ht + lt - hl) / 2]
        )
        z = (r + 1j * np.array(x)) / 100
        self.tap = 1.0 if branch.tap_winding is None else taps[branch.tap_winding]
        rated = [
            model.rated_pu(element, at, kv[at]) * (1 if at == branch.tap_winding else taps[at])
            for at in range(count)
        ]
        at_bus = [
            [at for at, terminal in enumerate(element.terminals) if terminal.bus == bus]
            for bus in branch.own_buses
        ]
        self.z = np.array([z[own].sum() / len(own) ** 2 for own in at_bus])
        self.kv = [
            SQRT3 * model.kv[bus] * rated[own[0]]
            for bus, own in zip(branch.own_buses, at_bus, strict=True)
        ]
        self.base_mva = kva[0] / 1e3
        self.mva = np.array(
            [kva[own[0]] / 1e3 for own in at_bus] if len(at_bus) > 2 else [self.base_mva]
        )
        self.iron, self.magnetizing, normal_kva = amounts(
            dss, name, "%NoLoadLoss", "%IMag", "NormHkVA"
        )
        self.normal_percent = 100 * normal_kva / kva[0]


def _shared(model: Model, branch: Branch, units: list[_Windings], sides: tuple[str, ...]) -> Row:
    row: Row = {
        "pfe_kw": sum(10 * unit.iron * unit.base_mva for unit in units),
        "i0_percent": np.mean([math.hypot(unit.iron, unit.magnetizing) for unit in units]),
        "max_loading_percent": round(min(unit.normal_percent for unit in units), 6),
        "reversible": branch.is_reversible,
    }
    if (at := branch.tap_winding) is not None:
        model.dss.Text.Command(f"edit {quoted(branch.first.name)} wdg={at + 1}")
        low, high, count = amounts(model.dss, branch.first.name, "MinTap", "MaxTap", "NumTaps")
        step = (high - low) / (count or 1) or 1
        row |= {
            "tap_side": sides[branch.own_buses.index(branch.first.terminals[at].bus)],
            "tap_changer_type": "Ratio",
            "tap_step_percent": 100 * step,
            "tap_neutral": 0,
            "tap_min": round((low - 1) / step),
            "tap_max": round((high - 1) / step),
            "tap_pos": round((np.mean([unit.tap for unit in units]) - 1) / step),
        }
    return row


def _wire_count(branch: Branch) -> int:
    return min(len(branch.wires) + branch.extra_wires, 3)


def _series(model: Model, branch: Branch) -> tuple[complex, complex]:
    """The balanced impedance, and the whole admittance to ground."""
    y, count = model.admittance(branch.first), _wire_count(branch)
    size, own = len(y) // 2, np.ix_(branch.wires, branch.wires)
    mutual_share = 0.5 if len(branch.wires) == 2 == branch.bits.bit_count() else 1.0

    def per_wire(matrix: np.ndarray) -> complex:
        off_diagonal = (matrix.sum() - matrix.trace()) / max(matrix.size - len(matrix), 1)
        return complex(matrix.trace() / len(matrix) - mutual_share * off_diagonal)

    ohm = per_wire(np.linalg.pinv(-y[:size, size:])[own]) * 3 / count
    least = _LEAST_PU * 3 * model.kv[branch.buses[0]] ** 2
    ohm = complex(max(ohm.real, 0), math.copysign(max(abs(ohm.imag), least), ohm.imag + least))
    return ohm, 2 * per_wire((y[:size, :size] + y[:size, size:])[own]) * count / 3
