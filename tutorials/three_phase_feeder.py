"""From an OpenDSS feeder to a plan that holds on each phase, and to the commands that carry it out."""

from pathlib import Path

from pp_shutoff import run_shutoff
from pp_shutoff.opendss import from_opendss, plan_dss

net = from_opendss(Path(__file__).parent / "canyon" / "Master.dss")
print(net.switch[["name", "phases", "type", "operable", "closed"]], end="\n\n")

# Fire wind in the canyon and on the ridge. The other lines have no risk today.
net.line["wildfire_risk"] = net.line.name.map({"canyon": 40, "ridge": 25}).fillna(0)

# The files do not say that the diesel can hold an island, but its operator does.
net.sgen.loc[net.sgen.name == "diesel", "grid_forming"] = True

result = run_shutoff(net, max_risk=0, write_back=False)
print("The highway feeds the village, and the camp runs on its diesel:")
print(result, result.phases.round(3), plan_dss(result), sep="\n\n")

# The spur reaches the village too, but on phase a alone. Two thirds of it would stay dark.
net.switch.loc[net.switch.name == "highway_tie", "operable"] = False
result = run_shutoff(net, max_risk=0, write_back=False)
print(f"Without the highway: {result.customers_off:.0f} customers off")
