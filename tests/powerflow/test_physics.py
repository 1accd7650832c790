"""The Pyomo model's voltages against `runpp`, for each kind of element."""

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from nets import buses, line

from pp_shutoff import run_shutoff
from pp_shutoff.research import build_model


def edit(table, **values):
    def change(net):
        for column, value in values.items():
            net[table][column] = value

    return change


def trafo(**values):
    def add(net):
        low = pp.create_bus(net, 0.4)
        pp.create_transformer(net, 1, low, "0.63 MVA 20/0.4 kV")
        pp.create_load(net, low, 0.12, 0.04)
        edit("trafo", **values)(net)
        net["trafo_characteristic_table"] = pd.DataFrame(
            [
                {
                    "id_characteristic": 0,
                    "step": 1,
                    "voltage_ratio": 1.03,
                    "angle_deg": 0.0,
                    "vk_percent": 9.0,
                    "vkr_percent": 2.0,
                }
            ]
        )

    return add


def trafo3w(**values):
    def add(net):
        middle, low = pp.create_bus(net, 10), pp.create_bus(net, 0.4)
        pp.create_transformer3w_from_parameters(
            net, 1, middle, low, 20, 10.2, 0.4, 3, 2, 1, 8, 7, 9, 0.4, 0.5, 0.6, 3, 0.3,
            tap_step_percent=1.5, tap_step_degree=0.0, tap_pos=2, tap_neutral=0, tap_min=-9, tap_max=9,
            tap_changer_type="Ratio", **values,
        )  # fmt: skip
        pp.create_loads(net, [middle, low], [0.2, 0.1], [0.15, 0.08])

    return add


def to_new_load(connect):
    def add(net):
        bus = pp.create_bus(net, 20)
        pp.create_load(net, bus, 0.3, 0.1)
        connect(net, bus)

    return add


def shunt_table(net):
    pp.create_shunt(net, 1, 0.1, step=1, step_dependency_table=True, id_characteristic_table=0)
    net["shunt_characteristic_table"] = pd.DataFrame(
        [{"id_characteristic": 0, "step": 1, "q_mvar": 0.5, "p_mw": 0.1}]
    )


def fixed_ring(net):
    bus = pp.create_bus(net, 20)
    line(net, 0, bus, switches="", km=9)
    pp.create_line_from_parameters(net, bus, 1, 2, 0.1, 0.9, 0, 1, wildfire_risk=0.0)
    net.switch["operable"] = False


def unequal_parallel_lines(net):
    line(net, 0, 1, km=4)
    net.line.loc[1, ["r_ohm_per_km", "x_ohm_per_km"]] = 0.05, 0.9


ELEMENTS = {
    "load scaling": edit("load", scaling=1.8),
    "parallel lines": edit("line", parallel=2),
    "line charging": edit("line", c_nf_per_km=1000.0, g_us_per_km=20.0),
    "open-ended cable": lambda net: line(net, 1, 0, switches="b", closed=False, km=10, nf=300),
    "sgen": lambda net: pp.create_sgen(net, 1, 1.0, 0.2, scaling=0.5),
    "storage": lambda net: pp.create_storage(net, 1, 0.4, 1, 0.1),
    "motor": lambda net: pp.create_motor(
        net, 1, 0.4, 0.8, efficiency_percent=90, loading_percent=70
    ),
    "asymmetric load": lambda net: pp.create_asymmetric_load(net, 1, 0.1, 0.2, 0.1, 0.1, 0, 0),
    "asymmetric sgen": lambda net: pp.create_asymmetric_sgen(net, 1, 0.1, 0.2, 0.1, 0.1, 0, 0),
    "shunt": lambda net: pp.create_shunt(net, 1, -0.2, 0.01, vn_kv=18, step=2, max_step=3),
    "shunt table": shunt_table,
    "ward": lambda net: pp.create_ward(net, 1, 0.1, 0.1, 0.2, 0.1),
    "xward": lambda net: pp.create_xward(net, 1, 0.1, 0.1, 0.1, 0.1, 0.5, 4, 1.005),
    "gen": lambda net: pp.create_gen(net, 1, 0.2, 1.001, controllable=False),
    "set voltage": edit("ext_grid", vm_pu=1.04),
    "zip load": lambda net: (
        edit("load", const_z_p_percent=60.0, const_i_p_percent=40.0)(net)
        if "const_z_p_percent" in net.load
        else edit("load", const_z_percent=60.0, const_i_percent=40.0)(net),  # pandapower 3.0
        edit("ext_grid", vm_pu=1.08)(net),
    ),
    "impedance": to_new_load(
        lambda net, bus: pp.create_impedance(net, 1, bus, 0.05, 0.1, 5, bf_pu=0.02, bt_pu=0.02)
    ),
    "switch impedance": to_new_load(lambda net, bus: pp.create_switch(net, 1, bus, "b", z_ohm=4)),
    "bus switch": to_new_load(lambda net, bus: pp.create_switch(net, 1, bus, "b")),
    "fixed ring": fixed_ring,
    "switched bank": unequal_parallel_lines,
    "trafo": trafo(),
    "trafo rated off nominal": trafo(vn_lv_kv=0.42, vn_hv_kv=20.5),
    "trafo parallel": trafo(parallel=3, i0_percent=4.0),
    "hv tap": trafo(tap_pos=2),
    "lv tap": trafo(tap_pos=2, tap_side="lv"),
    "tap with angle": trafo(tap_pos=2, tap_step_degree=60.0),
    "tap without type": trafo(tap_pos=2, tap_changer_type=None),
    "ideal tap": trafo(tap_pos=2, tap_changer_type="Ideal"),
    "second tap": trafo(
        tap2_pos=1,
        tap2_neutral=0,
        tap2_step_percent=3.0,
        tap2_step_degree=0.0,
        tap2_side="lv",
        tap2_changer_type="Ratio",
    ),
    "tap table": trafo(tap_pos=1, tap_dependency_table=True, id_characteristic_table=0),
    **{
        f"trafo3w {side} {star}": trafo3w(tap_side=side, tap_at_star_point=star)
        for side in ("hv", "mv", "lv")
        for star in (False, True)
    },
}


def plain():
    net = buses(2)
    line(net, 0, 1, km=5)
    pp.create_load(net, 1, 0.5, 0.2)
    return net


def voltages(net):
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu


@pytest.mark.sweep(quick=8)
@pytest.mark.parametrize("kind", ELEMENTS)
def test_linear_voltages_match_runpp(kind):
    net = plain()
    ELEMENTS[kind](net)
    model = build_model(net, 1)
    for switch, closed in net.switch.closed.items():
        if switch in model.switch_closed:
            model.add_component(
                f"as_given_{switch}",
                pyo.Constraint(expr=model.switch_closed[switch] == int(closed)),
            )
    pyo.SolverFactory("appsi_highs").solve(model)
    linear = np.sqrt([pyo.value(model.bus_w[bus]) for bus in net.bus.index])
    exact = voltages(net)
    # The error is of second order in the drop, and far below what the element does to the voltage.
    assert linear == pytest.approx(exact.to_numpy(), abs=1.5e-4 if len(exact) == 2 else 4e-4)
    assert np.abs(exact.iloc[-1] - voltages(plain()).iloc[-1]) > 1e-3
    if not kind.startswith("open"):
        run_shutoff(net, 1, ac_check=False)
        assert net.res_shutoff_bus.vm_pu.to_numpy() == pytest.approx(linear, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "table"),
    [
        ("parallel lines", "line"),
        ("trafo rated off nominal", "trafo"),
        ("hv tap", "trafo"),
        ("trafo3w mv False", "trafo3w"),
    ],
)
@pytest.mark.parametrize(("room", "served"), [(1.08, 1), (0.92, 0)])
def test_rating_binds_where_runpp_says(kind, table, room, served):
    net = plain()
    ELEMENTS[kind](net)
    if table != "trafo3w":
        net[table]["df"] = 0.7
    voltages(net)
    net[table]["max_loading_percent"] = net[f"res_{table}"].loading_percent * room
    assert run_shutoff(net, 1, ac_check=False, strict_limits=True).load_served_fraction == served
