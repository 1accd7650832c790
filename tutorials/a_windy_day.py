"""A day of wind: the morning's plan, new risk at noon, and restoring in the evening."""

import pandapower.networks as pn

from pp_shutoff import restore, run_shutoff
from pp_shutoff.risk import synthetic_risk

SHOWN = ["step", "action", "element", "index", "customers_dropped", "customers_picked_up", "note"]

net = pn.mv_oberrhein()
normal = net.switch.closed.copy()

# 1. Morning. Customers who move to another feeder are off from one step to the next.
morning = run_shutoff(net, 0.4, risk=synthetic_risk(net, seed=1), mip_gap=0.01)
print("MORNING", morning, morning.switching[SHOWN].to_string(index=False), sep="\n")
print(morning.interruptions.groupby(["off_step", "on_step"]).customers.sum(), end="\n\n")

# 2. The crew could not reach the last switch. The net has to say how the field really stands.
last = morning.switching.iloc[-1]
net.switch.loc[last["index"], "closed"] = last.action == "open"

# 3. Noon. The wind has moved on, and the steps start from the field as it stands. The goal carries
# over. Now ties close first wherever the brief loop holds, so that fewer customers are interrupted.
risk = synthetic_risk(net, seed=1, drift=0.15)
noon = run_shutoff(net, risk=risk, transfer="closed", mip_gap=0.01)
print("NOON", noon, noon.switching[SHOWN].to_string(index=False), sep="\n", end="\n\n")

# 4. Evening. Once the dead lines are patrolled, the last plan's way back leads to normal.
print("EVENING", noon.switching_back[SHOWN].to_string(index=False), sep="\n")
restore(net)
print(f"Switches that are not as they were at dawn: {(net.switch.closed != normal).sum()}")

# On the command line, each run reads the net that the one before has written:
#   pp-shutoff run net.json --risk six.csv --out morning
#   pp-shutoff run morning/net.json --risk twelve.csv --transfer closed --out noon
#   pp-shutoff restore noon/net.json --out evening
