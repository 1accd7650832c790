"""Safe plans on the nets that people really have. The benchmarks run the whole list."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import simbench
from oracle import assert_safe, solved

from pp_shutoff import run_shutoff, validate_shutoff

NETS = {
    "oberrhein": lambda: pn.mv_oberrhein("generation", include_substations=True),
    "case33bw": pn.case33bw,
    "cigre mv": lambda: pn.create_cigre_network_mv("all"),
    "cigre lv": pn.create_cigre_network_lv,
    "multivoltage": pn.example_multivoltage,
    "schutterwald": pn.lv_schutterwald,
    "european lv": pn.ieee_european_lv_asymmetric,
    "simbench rural": lambda: simbench.get_simbench_net("1-MV-rural--2-sw"),
    "simbench comm": lambda: simbench.get_simbench_net("1-MV-comm--0-no_sw"),
}


def check(before, alphas, switchable=None, least_load=1):
    before.pop("profiles", None)
    for alpha in alphas:
        net = copy.deepcopy(before)
        result = run_shutoff(net, alpha, switchable_lines=switchable, mip_gap=0.02, time_limit_s=10)
        assert_safe(before, net, result, before.line.index if switchable else ())
        assert validate_shutoff(net).empty
    assert result.load_served_fraction >= least_load


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("name", NETS)
def test_stock_net(name):
    net = NETS[name]()
    net.line["wildfire_risk"] = np.random.default_rng(0).lognormal(size=len(net.line))
    # These two are meshed as given, and radial they cannot carry everything.
    least_load = 0.97 if name in ("multivoltage", "schutterwald") else 1
    check(net, (0, 0.5, 1), "all" if name == "case33bw" else None, least_load)


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("name", ["ieee9500", "ieee123_opendss"])
def test_imported_feeder(data, name):
    net = pp.from_json(str(data / "feeders" / f"{name}.json"))
    net.line["wildfire_risk"] = net.line.get("wildfire_risk", net.line.length_km)
    check(net, (0.3, 1))


def test_raw_import_with_its_jumpers_and_regulator_banks_is_solved(data):
    net = pp.from_json(str(data / "feeders" / "ieee123_opendss_raw.json"))
    assert solved(net) is None
    result = run_shutoff(
        net, risk=net.line.length_km, max_risk_fraction=1, keep_meshes=True, time_limit_s=10
    )
    assert result.load_served_fraction == 1
    assert solved(net).res_bus.vm_pu.min() == pytest.approx(result.ac.min_vm_pu)
