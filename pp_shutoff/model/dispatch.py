"""The dispatch in a model: reading it, and its distance from the given one."""

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term
from pp_shutoff.model.boundaries import POWERS
from pp_shutoff.network import Dispatch, Scenario


def read_dispatch(model: Block, scenario: Scenario) -> Dispatch:
    units = scenario.network.units
    output = [
        [model.output[u, power].value or 0 for u in range(len(units.node))] for power in POWERS
    ]
    # The reduced model has no voltage at most nodes until a voltage limit matters.
    held = np.array(
        [
            np.sqrt(max(model.w[node].value or 0, 0)) if node in model.w else given
            for node, given in zip(units.node.tolist(), units.setpoint, strict=True)
        ]
    )
    return Dispatch(
        _unless_near(np.array(output), scenario.output), _unless_near(held, units.setpoint)
    )


def read_stops(model: Block) -> tuple[int, ...]:
    return tuple(unit for unit, stopped in model.stopped.items() if (stopped.value or 0) > 0.5)


def _unless_near(values: np.ndarray, given: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values - given) < 1e-7, given, values)


def add_dispatch_change(model: Block, scenario: Scenario) -> Term:
    """The sum of |x - given x| over each live unit's p, q and squared set voltage, and 1 for each stop."""
    network, units, changes = scenario.network, scenario.network.units, []
    for unit, node in enumerate(units.node.tolist()):
        live = model.live[int(network.unit_block[unit])]
        if (units.regulates[unit] or units.forms_grid[unit]) and node in model.w:
            changes.append(model.w[node] - float(units.setpoint[unit]) ** 2 * live)
        if not units.is_root[unit]:
            free = zip(POWERS[: 2 - units.regulates[unit]], scenario.output[:, unit], strict=False)
            changes += [model.output[unit, power] - float(given) * live for power, given in free]
    model.dispatch_change = pyo.Var(range(len(changes)), bounds=(0, None))

    @model.Constraint(range(len(changes)), (1, -1))
    def dispatch_change_is_absolute(model: Block, number: int, sign: int) -> Term:
        return sign * changes[number] <= model.dispatch_change[number]

    return pyo.quicksum(model.dispatch_change.values()) + pyo.quicksum(model.stopped.values())
