"""The models, each as a table of contents."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.errors import InputError, listing
from pp_shutoff.mip import Block
from pp_shutoff.model.lindistflow import add_lindistflow
from pp_shutoff.model.radiality import add_formulation
from pp_shutoff.model.switching import (
    add_energization,
    add_islands,
    add_no_goods,
    add_objective,
    switch_graph,
)
from pp_shutoff.network import Island, Network, Objective
from pp_shutoff.network.objective import Problem
from pp_shutoff.support import Array
from pp_shutoff.support.clock import Clock

_LINEAR = (
    pyo.Block,
    pyo.Constraint,
    pyo.Expression,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.Suffix,
    pyo.Var,
)


@dataclass(frozen=True)
class ModelSize:
    binary: int = 0
    continuous: int = 0
    constraints: int = 0

    @classmethod
    def of(cls, model: Block) -> ModelSize:
        kinds = [var.is_binary() for var in model.component_data_objects(pyo.Var)]
        rows = sum(len(rows) for rows in model.component_objects(pyo.Constraint, active=True))
        return cls(sum(kinds), len(kinds) - sum(kinds), rows)


def add_topology(
    model: Block,
    network: Network,
    objective: Objective,
    formulation: str = "auto",
    blocks: Array | None = None,
) -> None:
    """Everything but the power flow."""
    add_energization(model, network, blocks)
    add_objective(model, network, objective)
    model.radiality = pyo.Block()
    graph = switch_graph(model, network, by_node=formulation == "parent_child")
    add_formulation(model.radiality, formulation, graph)
    if (
        network.supply and formulation != "auto"
    ):  # the paper's know of no way that a switch is barred
        model.directions = pyo.Block()
        add_formulation(model.directions, "auto", switch_graph(model, network))


def add_set_packing(model: Block, problem: Problem, islands: list[Island]) -> None:
    add_energization(model, problem.scenario.network)
    add_objective(model, problem.scenario.network, problem.objective)
    add_islands(model, problem.scenario.network, islands)
    model.closed_switch_is_live.deactivate()  # the islands imply it


def add_full(model: Block, problem: Problem, formulation: str, clock: Clock) -> None:
    """The paper's model, with a variable for every node and branch."""
    add_topology(model, problem.scenario.network, problem.objective, formulation)
    clock.require()
    add_lindistflow(model, problem.scenario, problem.limits)
    add_no_goods(model, problem.scenario.network, problem.no_goods)


def customize_model(model: Block, customize: Callable[[Block], object]) -> None:
    """The search keeps its own objectives and solves linear models, so it refuses what else is added."""
    cost, known = model.cost.expr, {id(row) for row in model.component_data_objects(pyo.Constraint)}
    customize(model)
    if any(True for _ in model.component_objects(pyo.Objective)) or model.cost.expr is not cost:
        raise InputError(
            "customize sets an objective, which run_shutoff cannot use. Add only constraints, or solve "
            "the model of pp_shutoff.research.build_model yourself."
        )
    unusable = [
        own.name for own in model.component_objects(active=True) if own.ctype not in _LINEAR
    ]
    rows = (
        row for row in model.component_data_objects(pyo.Constraint, True) if id(row) not in known
    )
    unusable += [row.name for row in rows if row.body.polynomial_degree() not in (0, 1)]
    if unusable:
        raise InputError(
            f"customize adds {listing(unusable)}, which is no linear constraint. Restate it."
        )


def add_element_names(model: Block, network: Network) -> None:
    """The variables again, by the indices of pandapower's tables. What no plan changes is a number."""
    branches, switches, units = network.branches, network.switches, network.units
    buses = [
        (int(bus), int(n)) for bus, n in zip(network.buses, network.bus_node, strict=True) if n >= 0
    ]
    lines = np.flatnonzero(branches.table == "line").tolist()
    unit_names = list(enumerate(zip(units.table, units.index.tolist(), strict=True)))
    named: dict[str, dict[Any, Any]] = {
        "bus_live": {bus: model.live[int(network.nodes.block[node])] for bus, node in buses},
        "bus_w": {bus: model.w[node] for bus, node in buses},
        "line_live": {
            int(branches.index[n]): model.live[int(network.branch_block[n])] for n in lines
        },
        "switch_closed": {
            s: model.closed[g] for g, ids in enumerate(switches.devices) for s in ids
        },
        "unit_is_root": {name: model.root[unit] for unit, name in unit_names if unit in model.root},
        "unit_p_mw": {name: model.output[unit, "p"] for unit, name in unit_names},
        "unit_q_mvar": {name: model.output[unit, "q"] for unit, name in unit_names},
    }
    rest = {
        "bus_live": dict.fromkeys(network.buses.tolist(), 0),
        "bus_w": dict.fromkeys(network.buses.tolist(), 0),
        "line_live": dict.fromkeys(network.lines.tolist(), 0),
        "switch_closed": {
            s: int(("switch", s) not in network.normally_open) for s in network.devices.tolist()
        },
        "unit_is_root": {name: 0 for _, name in unit_names},
    }
    for name, own in named.items():
        terms = rest.get(name, {}) | own
        model.add_component(name, pyo.Expression(list(terms), initialize=terms))
