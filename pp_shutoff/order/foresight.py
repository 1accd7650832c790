"""What the linear flow expects of a change, so that a slow judge is asked only where there is hope."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from pp_shutoff.network import FlowResult, Scenario, State, Violation
from pp_shutoff.network.limits import APPARENT, QUANTITIES
from pp_shutoff.order.check import severity
from pp_shutoff.powerflow.linear import LinDistFlow
from pp_shutoff.support import thresholds


class Foresight:
    def __init__(self, scenario: Scenario) -> None:
        network = self._network = scenario.network
        self._linear = lru_cache(2)(LinDistFlow(scenario))
        pairs = zip(network.branches.table, network.branches.index.tolist(), strict=True)
        self._branch = {pair: row for row, pair in enumerate(pairs)}

    def helps(self, violations: Sequence[Violation], before: State, after: State) -> bool:
        """Whether the judge's `violations` in one state would be much less in the other.

        Each moves as its linear reading does. Of a flow that diverges, nothing can be foreseen.
        """
        was, now = (
            np.array([*self._readings(violations, self._linear(s))]) for s in (before, after)
        )
        excess = np.array([own.value - own.limit for own in violations])
        left = np.nan_to_num(1 + (now - was) / excess).clip(0)  # what is dead breaks no limit
        weights = np.array([*map(severity, violations)])
        return bool(weights @ left < thresholds.REMEDY_LEAVES * weights.sum())

    def _readings(self, violations: Sequence[Violation], flow: FlowResult) -> Iterator[float]:
        network = self._network
        by_unit = dict(zip((*QUANTITIES, APPARENT), (*flow.output, flow.apparent), strict=True))
        for element, index, quantity, *_ in violations:
            if quantity == "vm_pu":
                yield flow.vm[network.bus_node[network.buses.get_loc(index)]]
            elif quantity == "loading_percent":
                yield flow.loading[self._branch[element, index]]
            elif quantity in by_unit:
                yield by_unit[quantity][network.units.by_label[f"{element} {index}"]]
            else:
                yield np.nan
