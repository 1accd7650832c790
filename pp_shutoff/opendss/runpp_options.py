"""What lets `runpp` solve the balanced net of a feeder."""

from typing import Any

import pandas as pd

from pp_shutoff.net.runpp.flow import convergence_aids
from pp_shutoff.net.tables import Net
from pp_shutoff.network import Scenario, State


def feeder_options(net: Net, scenario: Scenario, state: State) -> dict[str, Any]:
    """The loose end of an open switch line starts at the voltage across the gap, which derails runpp."""
    aids = convergence_aids(net, scenario, state)
    # to_excel fails on a list, and beside a three-winding transformer runpp fails on a Series.
    by_bus = [name for name, own in aids.items() if isinstance(own, list) and net.trafo3w.empty]
    aids |= {name: pd.Series(aids[name], net.bus.index) for name in by_bus}
    return aids | {"neglect_open_switch_branches": True}
