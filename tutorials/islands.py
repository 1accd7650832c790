"""A village behind a risky line stays on if it has a unit that can form a grid."""

import pandapower as pp

from pp_shutoff import run_shutoff

net = pp.create_empty_network()
substation, town, village = pp.create_buses(net, 3, 20, name=["substation", "town", "village"])
pp.create_ext_grid(net, substation)
for start, end, risk in ((substation, town, 1), (town, village, 30)):
    line = pp.create_line(net, start, end, 5, "48-AL1/8-ST1A 20.0", wildfire_risk=risk)
    # With a switch at one end only, the island would keep the line live.
    pp.create_switches(net, [start, end], [line, line], "l")
pp.create_load(net, town, 2.0, 0.4, customers=900)
pp.create_load(net, village, 0.6, 0.1, customers=250)


def plan(title: str) -> None:
    result = run_shutoff(net, write_back=False)
    print(f"\n{title}: {result.customers_off:.0f} customers off")
    print(result.islands[["source", "source_p_mw", "load_mw"]].round(3))


pp.create_sgen(net, village, 0.3, name="solar")
plan("Solar alone holds no island")

# A storage counts charging as positive, so min_p_mw is the most that it can give.
battery = pp.create_storage(
    net,
    village,
    0,
    max_e_mwh=4,
    sn_mva=0.5,
    min_p_mw=-0.2,
    max_p_mw=0.2,
    soc_percent=90,
    grid_forming=True,
)
plan("A grid-forming battery of 0.2 MW is too small")

net.storage.loc[battery, "min_p_mw"] = -0.4
plan("One of 0.4 MW carries the village, with the solar")

print("\nThe unit starts only once its island is isolated:")
print(run_shutoff(net).switching.drop(columns="note").to_string(index=False))
