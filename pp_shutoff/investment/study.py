"""The question as it is asked: a net, its candidates, the days, and the goal of each day's plan."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.investment.days import Days
from pp_shutoff.net.elements.demand import power
from pp_shutoff.net.measures import GENERATOR, TIE, Measure, built, bus_links
from pp_shutoff.net.naming import has_feeders, owners
from pp_shutoff.net.options import Options
from pp_shutoff.net.tables import (
    ELEMENT_TABLES,
    LOAD_TABLES,
    TERMINALS,
    Net,
    bus_rows,
    flags,
    labels,
    numbers,
)
from pp_shutoff.network.graphs import components
from pp_shutoff.opendss.measures import store_built
from pp_shutoff.opendss.stored import has_feeder, store, stored_scripts
from pp_shutoff.support import Array

Chosen = frozenset[int]  # positions among the measures
NOTHING: Chosen = frozenset()


@dataclass(frozen=True, eq=False)
class Study:
    days: Days
    measures: Sequence[Measure]
    budget: float
    options: Options
    aims: Sequence[dict[str, Any]]  # by day: what it changes in `options`

    @property
    def net(self) -> Net:
        return self.days.net

    @property
    def switchable(self) -> list[Any]:
        return [*(self.options.switchable_lines or ())]

    @cached_property
    def costs(self) -> Array:
        return np.array([measure.cost for measure in self.measures])

    def cost(self, chosen: Iterable[int]) -> float:
        return float(self.costs[sorted(chosen)].sum())

    def affords(self, cost: Array | float) -> Any:
        """0.1 and 0.2 fit into 0.3."""
        return cost <= self.budget * (1 + 1e-12)

    def listed(self, chosen: Iterable[int]) -> list[Measure]:
        return [self.measures[at] for at in sorted(chosen)]

    @cached_property
    def loads(self) -> pd.DataFrame:
        """By label: their `customers`, the `weight` of an hour off, and their `circuit`."""
        tables = [(name, self.net[name]) for name in LOAD_TABLES]
        columns = {
            "customers": [numbers(table, "customers", 1) for _, table in tables],
            "priority": [numbers(table, "priority", 1) for _, table in tables],
            "circuit": [self.bus_circuit[bus_rows(self.net, table)] for _, table in tables],
        }
        index = [label for name, table in tables for label in labels(name, table.index)]
        loads = pd.DataFrame({name: np.concatenate(own) for name, own in columns.items()}, index)
        return loads.assign(weight=loads.customers * loads.priority)

    @cached_property
    def penalty(self) -> float:
        """For a day whose requirements cannot hold. No saving makes up for it."""
        return 2 * float(self.loads.weight.sum() * self.days.hours.sum()) or 1.0

    def plain(self, loss: Array) -> Array:
        """The losses of days, less their penalties."""
        return np.asarray(loss - self.penalty * (loss > 0.75 * self.penalty))

    @cached_property
    def tolerance(self) -> float:
        """Within it, two losses are equal."""
        return 1e-10 * self.penalty

    @cached_property
    def weighs_risk(self) -> bool:
        """If not, each day's plan serves the most load."""
        return self.options.alpha != 1

    @cached_property
    def is_monotone(self) -> bool:
        """Whether a plan that holds without a measure serves no more than the best one with it.

        Under alpha, a new switch may shed more. Under a share of the risk, a burial shrinks the budget.
        And a budget sheds a load that counts for nothing.
        """
        loads = [(name, self.net[name]) for name in LOAD_TABLES if len(self.net[name])]
        count = all((power(n, t).real * numbers(t, "priority", 1) > 0).all() for n, t in loads)
        return not self.weighs_risk or ("max_risk" in self.aims[0] and count)

    @cached_property
    def bus_circuit(self) -> Array:
        """Nothing joins two circuits, whatever is built. What has no source counts to the first."""
        net = self.net
        if has_feeders(net):
            return np.maximum(pd.Index([*stored_scripts(net)]).get_indexer(owners(net.bus)), 0)
        part = components(len(net.bus), bus_links(net, self.measures))
        sources = net.ext_grid, net.gen[flags(net.gen, "slack", False)]
        fed = [part[bus_rows(net, own)[flags(own, "in_service", True)]] for own in sources]
        circuit = np.maximum(pd.Index(np.unique(np.concatenate(fed))).get_indexer(part), 0)
        return circuit * (not has_feeder(net))

    @property
    def circuit_count(self) -> int:
        return int(self.bus_circuit.max()) + 1

    @cached_property
    def measure_circuit(self) -> list[int]:
        first_bus = self.net.line.from_bus
        buses = [first_bus[own.line] if own.bus is None else own.bus for own in self.measures]
        return [*self.bus_circuit[self.net.bus.index.get_indexer(buses)].tolist()]

    @cached_property
    def districts(self) -> list[tuple[int, ...]]:
        """The circuits that are planned together: all, if they share a goal, a cap or controllers."""
        options, circuits = self.options, range(self.circuit_count)
        has_cap = options.max_operations is not None or options.max_manual_operations is not None
        is_joint = self.weighs_risk or has_cap or len(self.net.controller)
        return [tuple(circuits)] if is_joint else [(circuit,) for circuit in circuits]

    def net_of(self, district: tuple[int, ...]) -> Net:
        whole = self.net
        if len(district) == self.circuit_count:
            return whole
        net, is_in = Net(dict(whole)), np.isin(self.bus_circuit, district)
        for name in ELEMENT_TABLES:
            rows: Any = slice(None)
            if name != "bus":
                rows = bus_rows(whole, whole[name], TERMINALS.get(name, ("bus",))[0])
            net[name] = whole[name][is_in[rows]]
        if has_feeders(whole):
            scripts = stored_scripts(whole)
            store(net, {name: scripts[name] for name in np.array([*scripts])[[*district]].tolist()})
        return net


def built_for_planning(net: Net, measures: Sequence[Measure]) -> Net:
    """A feeder gains only the commands that change a flow, so most sets share one compiled circuit."""
    found = built(net, measures).net
    if has_feeder(net) and (new := [own for own in measures if own.kind in (TIE, GENERATOR)]):
        store_built(found, new)
    return found
