"""Each branch element as pi sections, with the arithmetic of `runpp`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.net.phases import ALL_PHASES, stated_phases
from pp_shutoff.net.tables import Net, bus_rows, flags, labels, numbers, texts
from pp_shutoff.support import Array
from pp_shutoff.support.warning import Rank, RankedWarning, warn_of

_LEAST_PU = 2e-10  # on 1 MVA. A power flow then still settles to a hundred-thousandth of a MVA.

WINDINGS = ("hv", "mv", "lv")

# A rated switch needs an impedance to have a current. This one moves no voltage by a tolerance.
_CONTACT_OHM, _MOST_CONTACT_PU = 4e-5, 1e-7
_PLACEHOLDER_MVA = 1e5


class PiSections(NamedTuple):
    """One pi section for each row of a table. Shunts are complex demands at 1 pu."""

    impedance: Array
    ratio: Array
    shift: Array
    first_rating: Array  # of the current at each end, referred to the second
    second_rating: Array
    shunt_from: Array
    shunt_to: Array


def bus_kv(net: Net, table: pd.DataFrame, column: str = "bus") -> Array:
    return numbers(net.bus, "vn_kv")[bus_rows(net, table, column)]


def series_sections(impedance: Array) -> PiSections:
    ones = np.ones(len(impedance))
    return PiSections(impedance, ones, ones * 0, ones * np.inf, ones * np.inf, ones * 0j, ones * 0j)


def line_sections(net: Net) -> PiSections:
    line = net.line
    kv = bus_kv(net, line, "from_bus")
    km, parallel = numbers(line, "length_km"), numbers(line, "parallel")
    ohm_per_km = numbers(line, "r_ohm_per_km") + 1j * numbers(line, "x_ohm_per_km")
    charging = 2 * np.pi * net.f_hz * numbers(line, "c_nf_per_km") * 1e-9
    half = (numbers(line, "g_us_per_km") * 1e-6 - 1j * charging) * km * parallel * kv**2 / 2
    rating = np.sqrt(3) * kv * numbers(line, "max_i_ka", np.inf) * numbers(line, "df") * parallel
    impedance = ohm_per_km * km / parallel / kv**2
    return PiSections(
        impedance, np.ones(len(line)), np.zeros(len(line)), rating, rating, half, half
    )


def impedance_sections(net: Net) -> PiSections:
    table = net.impedance
    mva = numbers(table, "sn_mva")
    near, far = (
        (numbers(table, f"g{end}_pu", 0) - 1j * numbers(table, f"b{end}_pu", 0)) * mva
        for end in "ft"
    )
    series = series_sections((numbers(table, "rft_pu") + 1j * numbers(table, "xft_pu")) / mva)
    return series._replace(shunt_from=near, shunt_to=far)


def switch_sections(net: Net) -> PiSections:
    """The impedance is zero for a switch with neither `z_ohm` nor a rating, which is no branch."""
    switch, kv = net.switch, bus_kv(net, net.switch)
    r_to_x = net.get("user_pf_options", {}).get("switch_rx_ratio", 2)
    direction = (r_to_x + 1j) / abs(r_to_x + 1j)
    ohm = numbers(switch, "z_ohm", 0) * (texts(switch, "et") == "b")
    rating = np.sqrt(3) * kv * numbers(switch, "in_ka", 0)
    rating[(rating <= 0) | (rating > _PLACEHOLDER_MVA)] = np.inf
    # Fusing the ends of one that lacks a phase would join that phase too.
    lacks_phase = (stated_phases(switch) != ALL_PHASES) & ~flags(switch, "operable", True)
    contact = np.minimum(_CONTACT_OHM / kv**2, _MOST_CONTACT_PU) * ((rating < np.inf) | lacks_phase)
    sections = series_sections(np.where(ohm > 0, ohm * direction / kv**2, contact))
    return sections._replace(first_rating=rating, second_rating=rating)


def xward_sections(net: Net) -> PiSections:
    ohm = numbers(net.xward, "r_ohm") + 1j * numbers(net.xward, "x_ohm")
    return series_sections(ohm / bus_kv(net, net.xward) ** 2)


def trafo_sections(net: Net) -> PiSections:
    trafo = net.trafo
    mva, parallel = numbers(trafo, "sn_mva"), numbers(trafo, "parallel")
    rated = [numbers(trafo, f"vn_{s}_kv") / bus_kv(net, trafo, f"{s}_bus") for s in ("hv", "lv")]
    taps = [_tap(net, trafo, side) * _tap(net, trafo, side, "tap2") for side in ("hv", "lv")]
    impedance = _short_circuit(net, trafo, "") / (mva * parallel)
    rating = mva * parallel * numbers(trafo, "df")
    no_load, shift = _no_load(trafo, mva) * parallel, numbers(trafo, "shift_degree")
    return _windings(rated, taps, impedance, no_load, rating, shift)


def trafo3w_sections(net: Net) -> list[PiSections]:
    """The legs hv bus to star point, star point to mv bus, and star point to lv bus."""
    table = net.trafo3w
    mva = [numbers(table, f"sn_{side}_mva") for side in WINDINGS]
    # vk_hv, vk_mv and vk_lv belong to the pairs hv-mv, mv-lv and lv-hv.
    pairs = [
        _short_circuit(net, table, f"_{side}") / np.minimum(mva[i], mva[(i + 1) % 3])
        for i, side in enumerate(WINDINGS)
    ]
    star = numbers(table, "vn_hv_kv") / bus_kv(net, table, "hv_bus")
    default_side = net.get("user_pf_options", {}).get("trafo3w_losses", "hv")
    loss_side = np.where(texts(table, "loss_side") == "", default_side, texts(table, "loss_side"))
    at_star = flags(table, "tap_at_star_point", False)
    tabular = flags(table, "tap_dependency_table", False)
    # runpp drops a tap at the star point unless it has an angle, even one of zero.
    ignored = at_star & ~tabular & np.isnan(numbers(table, "tap_step_degree"))
    legs = []
    for i, side in enumerate(WINDINGS):
        tap = np.where(ignored, 1, _tap(net, table, side))
        outer, inner = np.where(at_star, 1, tap), np.where(at_star, 1 / tap, 1)
        rated = numbers(table, f"vn_{side}_kv") / bus_kv(net, table, f"{side}_bus")
        impedance = (pairs[i] + pairs[i - 1] - pairs[(i + 1) % 3]) / 2
        no_load = _no_load(table, mva[i]) * (loss_side == side)
        taps = [outer, inner] if side == "hv" else [inner, outer]
        shift = numbers(table, f"shift_{side}_degree", 0)
        legs.append(_windings([star, rated], taps, impedance, no_load, mva[i], shift))
    return legs


def characteristic(net: Net, table: pd.DataFrame, kind: str, step: str, column: str) -> Array:
    """Each row's entry in a table of values by step, or NaN where the row uses no such table."""
    uses = flags(
        table, "tap_dependency_table" if kind == "trafo" else "step_dependency_table", False
    )
    values = net.get(f"{kind}_characteristic_table")
    if not uses.any() or values is None:
        return np.full(len(table), np.nan)
    keys = zip(numbers(values, "id_characteristic"), numbers(values, "step"), strict=True)
    known = dict(zip(keys, numbers(values, column), strict=True))
    wanted = zip(numbers(table, "id_characteristic_table"), numbers(table, step), strict=True)
    return np.where(uses, [known.get(key, np.nan) for key in wanted], np.nan)


def _windings(
    rated: list[Array],
    taps: list[Array],
    impedance: Array,
    no_load: Array,
    mva: Array,
    shift: Array,
) -> PiSections:
    """`rated` and `taps` hold, for both sides, winding over bus voltage and the tap's factor."""
    high, low = rated[0] * np.abs(taps[0]), rated[1] * np.abs(taps[1])
    ratio, shift = high / low, shift + np.angle(taps[0] / taps[1], deg=True)
    ratings = mva * ratio / rated[0], mva / rated[1]
    return PiSections(
        impedance * low**2, ratio, shift, *ratings, no_load / 2 / high**2, no_load / 2 / low**2
    )


def _tap(net: Net, table: pd.DataFrame, side: str, prefix: str = "tap") -> Array:
    """The complex factor by which a tap changer multiplies the voltage of its winding."""
    steps = numbers(table, f"{prefix}_pos") - numbers(table, f"{prefix}_neutral")
    change = np.nan_to_num(steps * numbers(table, f"{prefix}_step_percent") / 100)
    angle = np.deg2rad(numbers(table, f"{prefix}_step_degree", 0))
    if f"{prefix}_changer_type" in table:
        kind = texts(table, f"{prefix}_changer_type")
        acts, turns = np.isin(kind, ("Ratio", "Symmetrical")), kind == "Ideal"
    else:
        acts = ~flags(table, f"{prefix}_phase_shifter", True)
        turns = flags(table, f"{prefix}_phase_shifter", False)
    turn = np.where(angle != 0, np.nan_to_num(steps) * angle, 2 * np.arcsin(change * turns / 2))
    factor = np.where(acts, 1 + change * np.exp(1j * angle), np.exp(1j * turn * turns))
    if prefix == "tap":
        listed = characteristic(net, table, "trafo", "tap_pos", "voltage_ratio")
        degrees = np.nan_to_num(characteristic(net, table, "trafo", "tap_pos", "angle_deg"))
        factor = np.where(np.isnan(listed), factor, listed * np.exp(1j * np.deg2rad(degrees)))
    return np.where(texts(table, f"{prefix}_side") == side, factor, 1)


def _short_circuit(net: Net, table: pd.DataFrame, side: str) -> Array:
    percent = []
    for column in (f"vk{side}_percent", f"vkr{side}_percent"):
        listed = characteristic(net, table, "trafo", "tap_pos", column)
        percent.append(np.where(np.isnan(listed), numbers(table, column), listed))
    whole, real = percent
    return (real + 1j * np.sign(whole) * np.sqrt(whole**2 - real**2)) / 100


def _no_load(table: pd.DataFrame, mva: Array) -> Array:
    iron, whole = numbers(table, "pfe_kw") / 1000, numbers(table, "i0_percent") / 100 * mva
    return iron + 1j * np.sqrt(np.maximum(whole**2 - iron**2, 0))


def raise_jumpers(net: Net) -> list[RankedWarning]:
    """Rounding drowns the current of a jumper. Give each the least impedance that can be solved.

    `net` is a tidy copy. Returns the warnings.
    """
    found, switch = [], net.switch
    tables = {
        "line": (line_sections, ("r_ohm_per_km", "x_ohm_per_km")),
        "impedance": (impedance_sections, ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu")),
        "switch": (switch_sections, ("z_ohm",)),
    }
    if (unstated := (texts(switch, "et") == "b") & np.isnan(numbers(switch, "z_ohm"))).any():
        switch["z_ohm"] = np.where(unstated, 0, numbers(switch, "z_ohm"))
        found += warn_of(
            Rank.NOTE,
            labels("switch", switch.index[unstated]),
            "{} [has|have] no impedance stated, and [counts|count] as a plain contact.",
            "pandapower takes a switch without z_ohm for open, so the plan sets that to 0, and "
            "restore puts it back.",
        )
    for name, (sections, columns) in tables.items():
        table = net[name]
        size = np.abs(sections(net).impedance) if len(table) else np.zeros(0)
        stated = np.any([numbers(table, column, 0) != 0 for column in columns], axis=0)
        if (tiny := stated & (size > 0) & (size < _LEAST_PU / 2)).any():
            for column in columns:
                table[column] = numbers(table, column) * (
                    _LEAST_PU / np.where(tiny, size, _LEAST_PU)
                )
            found += warn_of(
                Rank.NOTE,
                labels(name, table.index[tiny]),
                "{} [has|have] too little impedance for any power flow, and [is|are] given a little.",
                f"The plan raises it to {_LEAST_PU:g} pu on 1 MVA, and restore puts it back.",
            )
    return found
