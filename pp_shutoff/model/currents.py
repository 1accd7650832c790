"""Ratings as the currents that they are, with the losses that pass. They hold on any route.

Along any direction of the first quadrant, a branch's flow away from the root keeps

    linear flow + losses beyond - the shunts' shortfall  <=  most current * voltage.

Losses only lower the voltage, so it is at most  (1 + w) / 2,  the tangent to the root of the linear w.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from pp_shutoff.mip import Term, constraint, dot
from pp_shutoff.model.lazy import LazyConstraints
from pp_shutoff.model.loss_flow import Junctions, LossFlow
from pp_shutoff.model.section_constraints import SectionConstraints
from pp_shutoff.network import Network, Scenario
from pp_shutoff.network.bounds import VariableBounds
from pp_shutoff.network.rooted_lists import along
from pp_shutoff.powerflow.gradients import Current
from pp_shutoff.powerflow.response import FIRST_INJECTION


@dataclass(frozen=True, eq=False)
class Currents:
    grid: Network
    bounds: VariableBounds
    sections: SectionConstraints
    junctions: Junctions
    losses: LossFlow
    _known: dict[complex, set[int]] = field(default_factory=dict)  # the branches, by direction

    def new_constraints(self, lazy: LazyConstraints) -> Iterator[Term]:
        """For each rating in the usual direction, and for a branch that was full in its own."""
        wanted = {
            usual_direction(self.bounds.scenario): {branch for branch, _ in lazy.limits.sides}
        }
        for cut in chain.from_iterable(lazy.loss_cuts.values()):
            if isinstance(full := cut.quantity, Current):
                outward = _in_first_quadrant(full.direction * np.sign(full.direction.real))
                wanted.setdefault(outward, set()).add(full.branch)
        for direction, branches in wanted.items():
            known, current = self._known.setdefault(direction, set()), self.losses.data.current
            if rated := {branch for branch in branches - known if current[branch] < np.inf}:
                known |= rated
                worth = self.losses.worth(direction)
                yield from self._in_sections(rated, direction, worth)
                yield from self._in_junctions(rated, direction, worth)

    def _in_sections(self, rated: set[int], direction: complex, worth: float) -> Iterator[Term]:
        """All losses pass the near end of the first branch, and those beyond the section pass its route."""
        for feed, (enters, leaves) in self.losses.through.items():
            first, route = int(np.argmax(feed.branch >= 0)), feed.route(feed.outlet)
            for place in np.flatnonzero([b in rated for b in feed.branch.tolist()]).tolist():
                is_head = place == first and feed.end[place] == len(feed.end)
                if is_head or route[place]:
                    at = place - is_head
                    fed = self.sections.fed[feed][feed.member[place]]
                    flow = self.sections.carried(feed, place, direction)
                    flow += worth * (enters if is_head else leaves)
                    w = self.sections.voltage_while(feed, at, fed)
                    branch, node = int(feed.branch[place]), int(feed.node[at])
                    yield self._limit(branch, node, direction, flow, fed, w)

    def _in_junctions(self, rated: set[int], direction: complex, worth: float) -> Iterator[Term]:
        """Either way round. The wrong way holds only while no backflow can come near the rating."""
        (inputs_of, boundary, response), ends = self.junctions, self.grid.branches.ends
        degree = np.bincount(ends.ravel())
        for branch in sorted(rated):
            block = int(self.grid.branch_block[branch])
            back = along(direction, complex(*self.bounds.toward_parent[:, block]))
            if block not in inputs_of or 2 * back > self.losses.data.current[branch]:
                continue
            inputs, into = inputs_of[block], [self.losses.into[bus] for bus in boundary[block]]
            # What enters at a boundary bus flows to the first of them.
            passes = np.append(0, response.flow[branch, FIRST_INJECTION::2].real).round()
            at_first_end = passes == max(passes.max(), passes.min() + 1)
            for sign, (near, far) in ((1, ends[branch]), (-1, ends[branch, ::-1])):
                node, passing = far, (at_first_end == (sign > 0)) - 1.0
                if degree[near] == 1:  # all that the block takes here passes the near end
                    node, passing = near, np.equal(boundary[block], near)
                flow = dot(sign * along(direction, response.flow[branch]), inputs)
                flow += dot(worth * passing, into)
                w = dot(response.w[node], inputs)
                yield self._limit(branch, int(node), direction, flow, inputs[0], w)

    def _limit(
        self, branch: int, node: int, direction: complex, flow: Term, fed: Term, w: Term
    ) -> Term:
        """`flow` and `w` are at `node`, an end of the branch."""
        data, branches = self.losses.data, self.grid.branches
        referred = w if branches.ends[branch, 1] == node else w / float(branches.ratio[branch]) ** 2
        most = float(data.current[branch]) * (fed + referred) / 2
        return constraint(flow <= most + float(along(direction, data.shortfall)) * fed)


def usual_direction(scenario: Scenario) -> complex:
    return _in_first_quadrant(scenario.demand[scenario.demand.real > 0].sum())


def _in_first_quadrant(power: complex) -> complex:
    """Rounded, since a hundredth of a radian changes a flow along it by 0.005 %."""
    return complex(np.exp(1j * np.clip(np.angle(power).round(2), 0, np.pi / 2)))
