"""Plan a shut-off, check it with a power flow, and put the net back."""

import pandapower as pp
import pandapower.networks as pn

from pp_shutoff import load_blocks, restore, run_shutoff, validate_shutoff
from pp_shutoff.risk import synthetic_risk

net = pn.mv_oberrhein()
net.line["wildfire_risk"] = synthetic_risk(net, seed=1)  # any number of 0 or more for each line

# A block is what can only be switched off whole.
print(load_blocks(net).nlargest(3, "risk")[["lines", "load_mw", "risk"]], end="\n\n")

# alpha=0 weighs risk alone, and alpha=1 load alone.
result = run_shutoff(net, alpha=0.4)
print(result, end="\n\n")
print(result.switching.to_string(index=False), end="\n\n")

# The plan is in the net now, so pandapower's own tools see it.
pp.runpp(net)
print(f"runpp serves {net.res_load.p_mw.sum():.2f} MW at {net.res_bus.vm_pu.min():.3f} pu or more.")
print(f"Violations: {len(validate_shutoff(net))}")

# validate_shutoff judges any switching, such as a change by hand that livens a dead line.
net.switch["closed"] = True
print("\nWith every switch closed:", *validate_shutoff(net).message.head(2), sep="\n  ")

restore(net)
print(f"\nRestored: {net.line.in_service.sum()} of {len(net.line)} lines are in service.")
