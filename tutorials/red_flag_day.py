"""A red-flag day: cut the risk by 70 %, and keep the hospital on."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from pp_shutoff import InfeasibleError, run_shutoff, threshold_rule, tradeoff

# CIGRE's medium-voltage net, with a breaker at both ends of every line.
net = pn.create_cigre_network_mv()
for line in net.line.index.difference(net.switch.element[net.switch.et == "l"]):
    for bus in net.line.loc[line, ["from_bus", "to_bus"]]:
        pp.create_switch(net, bus, line, "l", type="CB", name=f"{net.line.name[line]} at bus {bus}")
net.line["wildfire_risk"] = net.line.length_km * np.random.default_rng(3).uniform(1, 5, 15)
net.load["customers"] = (400 * net.load.p_mw).round()
net.load["group"] = "homes and firms"
pp.create_load(net, 6, 0.4, 0.1, name="hospital", customers=1, group="medical", must_serve=True)

# 1. The wind on both lines into the hills is past their threshold.
net.line["must_off"] = net.line.name.isin(["Line 2-3", "Line 14-8"])
try:
    run_shutoff(net, max_risk_fraction=0.3)
except InfeasibleError as error:
    print(f"No plan: {error}\n")

# 2. The hospital has a backup generator, with some power to spare for its neighbours.
pp.create_sgen(
    net, 6, 0, name="backup", sn_mva=2.2, max_p_mw=2, controllable=True, grid_forming=True
)
result = run_shutoff(net, max_risk_fraction=0.3)
print(result, result.impact.round(2), sep="\n\n", end="\n\n")

# 3. What to switch, why each dead load is dead, and how to get back to normal.
steps = ["step", "action", "element", "name", "customers_dropped", "customers_picked_up"]
print(result.switching[steps].to_string(index=False), end="\n\n")
print(result.blocks.query("not live and load_mw > 0")[["buses", "customers", "reason"]])
print("\nBack to normal:\n" + result.switching_back[steps].to_string(index=False), end="\n\n")

# 4. What other budgets would give. Any row's plan can be written into the net.
curve = tradeoff(net, points=6)
print(curve[["risk_fraction", "load_served_mw", "customers_off"]].round(3), end="\n\n")
curve.plan.iloc[-1].apply(net)

# 5. Switching off every line above a threshold, beside the optimal plan at the same risk.
print(threshold_rule(net, [2, 5, 20]).drop(columns="plan").round(3))
