"""Path relinking: a walk from the best plan toward a better one that fails, by branch exchanges.

Each move takes over one of the target's new routes or roots, opens the loop that this closes, and
prunes the tree. It is kept if the plan is better and passes the check.
"""

from __future__ import annotations

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import components, loop_closers
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.search.trees import prune
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch


def relink(search: PeriodSearch, target: Topology) -> None:
    grid, best, trials, before = search.grid, search.best, 0, None
    while best.plan and best.plan is not before:
        before = best.plan
        for change in _changes(grid, before.topology, target):
            search.clock.tick()
            if best.is_settled or trials >= thresholds.RELINKING_TRIALS or search.clock.left_s < 0:
                return
            forest = _exchanged(grid, best.plan.topology, target, change)
            search.offer(Candidate(prune(grid, search.objective, forest)))
            trials += 1


def _edges(topology: Topology) -> Array:
    """Switches, and then roots as edges to a common source."""
    return np.append(topology.closed, topology.root)


def _changes(grid: Grid, current: Topology, target: Topology) -> list[Array]:
    """The target's new edges, grouped by the route that they form."""
    new = _edges(target) & ~_edges(current)
    label = components(grid.block_count, grid.switch_blocks[new[: len(target.closed)]])
    route = label[np.append(grid.switch_blocks[:, 0], grid.unit_block)]
    return [new & (route == number) for number in np.unique(route[new])]


def _exchanged(grid: Grid, current: Topology, target: Topology, change: Array) -> Topology:
    """Add the change, and open each loop that it closes at an edge that the target is without."""
    switches = len(current.closed)
    present, first = _edges(current) | change, np.append(np.zeros(switches, bool), grid.units.stiff)
    first[grid.looped_switches] = True
    rank = np.select([first, change, _edges(target)], [0, 1, 2], 3)
    roots = np.column_stack([grid.unit_block, np.full(len(grid.unit_block), -1)])
    ends = np.vstack([grid.switch_blocks, roots]).tolist()
    order = [edge for edge in np.argsort(rank, kind="stable").tolist() if present[edge]]
    closers = loop_closers({edge: tuple(ends[edge]) for edge in order})
    present[[edge for edge in closers if not first[edge]]] = False
    forest = Topology.fed(grid, present[:switches], present[switches:])
    # A live substation is a root, so a route may not end in one that is off.
    intruded = grid.block_is_stiff & (
        grid.block_sum(grid.unit_block, forest.root & grid.units.stiff) == 0
    )
    return Topology.fed(
        grid,
        forest.closed & ~intruded[grid.switch_blocks].any(axis=1),
        forest.root & ~intruded[grid.unit_block],
    )
