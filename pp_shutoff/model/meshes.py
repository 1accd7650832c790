"""The loops that may stay closed: parallel banks, and under `keep_meshes` all that are as given.

Each has a *spare* switch, which is closed but no part of the forest that radiality asks for.
"""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term
from pp_shutoff.network import Network

_SIGNS = (1, -1)


def add_meshes(model: Block, network: Network) -> None:
    loops = [n for n, loop in enumerate(network.bank_loops) if all(g in model.closed for g in loop)]
    meshed = [g for g in np.flatnonzero(network.switch_in_mesh).tolist() if g in model.closed]
    model.parallel = pyo.Var(loops, within=pyo.Binary)
    model.meshed = pyo.Var(meshed, within=pyo.Binary)
    spare = spare_terms(model, network)

    @model.Constraint(
        [(loop, switch) for loop in loops for switch in network.bank_loops[loop][:-1]]
    )
    def parallel_path_is_closed(model: Block, loop: int, switch: int) -> Term:
        """The last switch of a bank's loop is spare only if the others are closed."""
        return model.parallel[loop] <= model.closed[switch]

    @model.Constraint(list(spare))
    def spare_switch_is_closed(model: Block, switch: int) -> Term:
        return sum(spare[switch]) <= model.closed[switch]

    @model.Constraint(list(network.twin_roots))
    def twin_roots_act_as_one(model: Block, unit: int) -> Term:
        return model.root[unit] == model.root[network.twin_roots[unit]]

    if meshed:
        _add_no_new_loop(model, network)


def spare_terms(model: Block, network: Network) -> dict[int, list[Term]]:
    """For each switch that can be spare, the variables that make it so."""
    terms = defaultdict(list, {switch: [spare] for switch, spare in model.meshed.items()})
    for loop, variable in model.parallel.items():
        terms[network.bank_loops[loop][-1]].append(variable)
    return dict(terms)


def _add_no_new_loop(model: Block, network: Network) -> None:
    """A spare switch closes only a loop of kept switches, or ties only kept roots.

    Without its closed ties, the forest falls into parts. Each has one *entry*: a tie, a new root or a
    kept root. Each entry gives its part a label of its own, but all kept roots give 0. A kept switch
    that is closed joins equal labels. So a spare one stays within a part, or joins those of kept roots.
    """
    kept, ends = network.switches.kept, network.switch_blocks.tolist()
    ties = [switch for switch in model.closed if not kept[switch]]
    model.enters = pyo.Var(ties, (0, 1), within=pyo.Binary)
    entries = [(ends[tie][end], variable, True) for (tie, end), variable in model.enters.items()]
    entries += [
        (int(network.unit_block[u]), r, not network.units.kept[u]) for u, r in model.root.items()
    ]
    labels = np.cumsum([is_new for *_, is_new in entries]).tolist()
    span = max(labels, default=0)
    model.part = pyo.Var(list(model.live), bounds=(0, span))

    @model.Constraint(ties)
    def tie_enters_one_part(model: Block, tie: int) -> Term:
        return model.enters[tie, 0] + model.enters[tie, 1] == model.closed[tie]

    @model.Constraint(range(len(entries)), _SIGNS)
    def entry_labels_part(model: Block, number: int, sign: int) -> Term:
        block, is_used, is_new = entries[number]
        return sign * (model.part[block] - labels[number] * is_new) <= span * (1 - is_used)

    @model.Constraint([switch for switch in model.closed if kept[switch]], _SIGNS)
    def kept_switch_stays_in_part(model: Block, switch: int, sign: int) -> Term:
        near, far = (model.part[block] for block in ends[switch])
        return sign * (near - far) <= span * (1 - model.closed[switch])
