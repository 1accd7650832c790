"""LinDistFlow in series sections.

A block m in a section is fed from one of its ends: fed(m) is 1 for that end. With d(m) its demand,
and t the power that passes right through,

    flow in a branch = sum of d(m) fed(m) over the blocks beyond it + t
    w at a node      = w at the end - sum of 2 Re(conj(z(m)) d(m)) fed(m) - 2 Re(conj(z) t),

where z(m) is the impedance that m's route shares with the node's. Both are linear in the binaries,
so a section needs one big-M where each of its switches had one.
"""

from collections.abc import Collection, Iterator

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term, constraint, dot
from pp_shutoff.model.boundaries import POWERS
from pp_shutoff.model.losses import LinearQuantity
from pp_shutoff.model.sections import Feed
from pp_shutoff.network import Network
from pp_shutoff.network.bounds import VariableBounds
from pp_shutoff.network.rooted_lists import along, down_sums, up_sums
from pp_shutoff.powerflow.response import SIDES
from pp_shutoff.support import Array


class SectionConstraints:
    """Adds the constraints of every section to a model."""

    def __init__(
        self, model: Block, network: Network, bounds: VariableBounds, sections: list[list[Feed]]
    ) -> None:
        self._model, self._network, self._bounds = model, network, bounds
        model.passing = pyo.Var(pyo.Any, dense=False)
        model.fed_from_first_end = pyo.Var(pyo.Any, bounds=(0, 1), dense=False)
        for name in ("lateral_follows_block", "passing_limit", "section_voltage"):
            model.add_component(name, pyo.ConstraintList())
        self.fed: dict[Feed, list[Term]] = {}
        for feeds in sections:
            for feed in feeds:
                self.fed[feed] = self._fed_terms(feed, feed is feeds[0])
        most = bounds.through_switches()
        self._passing = {feed: self._add_passing(feed, *most) for feed in self.fed}

    def draw_from(self, into: dict[tuple[int, str], Term]) -> None:
        """Add what the sections take from and give to the junctions' nodes."""
        for feed, fed in self.fed.items():
            parts = zip(POWERS, (np.real, np.imag), self._passing[feed], strict=True)
            for power, part, passing in parts:
                into[feed.source, power] -= dot(feed.by_member(part(feed.demand)), fed) + passing
                into[self._far_node(feed), power] += passing

    def ratings(self, limited: Collection[tuple[int, int]]) -> Iterator[Term]:
        """Apparent power stays in a polygon around the rating."""
        sides_of: dict[int, list[int]] = {}
        for branch, side in sorted(limited):
            sides_of.setdefault(branch, []).append(side)
        for feed, fed in self.fed.items():
            for place, branch in enumerate(feed.branch.tolist()):
                for side in sides_of.get(branch, ()):
                    weights, normal = _carried(feed, place, SIDES[side])
                    weights[feed.member[place]] -= self._bounds.rating[branch]
                    if normal or weights[feed.member[place]] + _gains(weights, feed, place) > 0:
                        yield constraint(dot(weights, fed) + self.passing(feed, normal) <= 0)

    def voltage_limits(self, limited: Collection[int]) -> Iterator[Term]:
        for feed, fed in self.fed.items():
            for place in np.flatnonzero([node in limited for node in feed.node.tolist()]).tolist():
                w, stops, band = self._voltage(feed, place, passing=True)
                terms = [self._live(feed.source), *(fed[member] for member in stops)]
                yield w >= dot(np.diff(band[0], prepend=0), terms)
                yield w <= dot(np.diff(band[1], prepend=0), terms)

    def add_voltage_coupling(self) -> None:
        """A section that feeds a junction sets its voltage."""
        model, add = self._model, self._model.section_voltage.add
        for feed in self.fed:
            live = self._live(feed.source)
            if feed.outlet >= 0 and feed.way_out in model.radiality.feeds:
                w, _, band = self._voltage(feed, feed.outlet, passing=False)
                gain, far = float(feed.gain[feed.outlet]), self._far_node(feed)
                low, high = gain * float(band[0].min()), gain * float(band[1].max())
                far_low, far_high = self._bounds.w[:, far].tolist()
                feeds, far_live = model.radiality.feeds[feed.way_out], self._live(far)
                apart = gain * w - model.w[far]
                add(apart <= high * (live - feeds) - far_low * (far_live - feeds))
                add(apart >= low * (live - feeds) - far_high * (far_live - feeds))

    def flow(self, branch: int, direction: complex) -> Term:
        """Along a direction, from the branch's first end to its second."""
        total: Term = 0
        for feed in self.fed:
            for place in np.flatnonzero(feed.branch == branch).tolist():
                forward = self._network.branches.lead_to(feed.branch, feed.node)[place]
                weights, normal = _carried(feed, place, direction if forward else -direction)
                total += dot(weights, self.fed[feed]) + self.passing(feed, normal)
        return total

    def undervoltage(self, node: int, route: Collection[int]) -> LinearQuantity:
        """The voltage at a node while it is fed through the switches `route`, negated."""
        feed = next(feed for feed in self.fed if feed.arcs[0][0] in route and node in feed.node)
        place = int(np.argmax(feed.node == node))
        (w, _, band), gain = self._voltage(feed, place, passing=True), float(feed.gain[place])
        return LinearQuantity(-gain * w, -gain * float(band[0].min()), self._live(feed.source))

    def _voltage(self, feed: Feed, place: int, passing: bool) -> tuple[Term, list[int], Array]:
        """The voltage where the route to `place` stops being fed, referred to the source.

        Also the members on that route, and [low or high] for a stop at the source and at each.
        Without `passing`, these hold only while no power passes through the section.
        """
        route = feed.route(place)
        shared = down_sums(feed.two_z * route, feed.end)
        drop = dot(feed.by_member(along(shared, feed.demand)), self.fed[feed])
        drop += self.passing(feed, shared[feed.outlet] * (feed.outlet >= 0))
        is_entry = route & (feed.branch < 0)
        entries, on_route = np.flatnonzero(is_entry), np.flatnonzero(route)
        lasts = np.append(on_route[np.searchsorted(on_route, entries[1:]) - 1], place)
        band = self._bounds.w[:, feed.node[lasts]] / feed.gain[lasts]
        band = np.column_stack([self._bounds.w[:, feed.source], band])
        # A line's terminal has no limit, but where nothing lies beyond it is near the bus before.
        stage = down_sums(1.0 * is_entry, feed.end).round().astype(int) - 1
        local = along(shared - shared[entries][stage], feed.demand)
        sure = feed.member == feed.member[entries][stage]
        on_way = feed.route(feed.outlet)[entries] & passing
        passed = on_way & ~np.append(on_way[1:], False)
        for side, (worst, tighter) in enumerate(((np.maximum, np.fmax), (np.minimum, np.fmin))):
            most = np.bincount(stage, np.where(sure, local, worst(local, 0)))
            band[side, 1:] = tighter(
                band[side, 1:], np.where(passed, np.nan, band[side, :-1] - most)
            )
        return self._model.w[feed.source] - drop, feed.member[entries].tolist(), band

    def _fed_terms(self, feed: Feed, first: bool) -> list[Term]:
        """For each member, 1 if it is fed from this end."""
        model, terms = self._model, list[Term]()
        on_way = set(feed.member[feed.route(feed.outlet)].tolist())
        for member, (block, arc) in enumerate(zip(feed.blocks.tolist(), feed.arcs, strict=True)):
            if feed.outlet < 0 or member in on_way:
                terms.append(model.radiality.feeds[arc] if arc in model.radiality.feeds else 0)
                continue
            share = model.fed_from_first_end[block]
            terms.append(share if first else model.live[block] - share)
            model.lateral_follows_block.add(terms[-1] <= terms[feed.above[member]])
            if first:
                model.lateral_follows_block.add(share <= model.live[block])
        return terms

    def _add_passing(self, feed: Feed, down: Array, up: Array) -> list[Term]:
        """The p and q that leave at the far end, within what the weakest branch has left."""
        model, switch = self._model, feed.way_out[0]
        if feed.outlet < 0 or feed.way_out not in model.radiality.feeds:
            return [0, 0]
        route, passing = feed.route(feed.outlet), [model.passing[*feed.way_out, p] for p in POWERS]
        sure = np.isin(feed.member, feed.member[route])
        rating = np.append(self._bounds.rating, np.inf)[feed.branch]
        for quantity, variable in enumerate(passing):
            for sign, most in ((1, down[quantity, switch]), (-1, up[quantity, switch])):
                load = along(sign * 1j**quantity, feed.demand)
                room = rating - up_sums(np.where(sure, load, np.minimum(load, 0)), feed.end)
                limit = float(min(most, room[route].min()))
                (variable.setub if sign > 0 else variable.setlb)(sign * max(limit, 0))
                model.passing_limit.add(
                    sign * variable <= limit * model.radiality.feeds[feed.way_out]
                )
        return passing

    def passing(self, feed: Feed, direction: complex) -> Term:
        """What leaves at the far end, along a direction."""
        return dot([float(direction.real), float(direction.imag)], self._passing[feed])

    def _far_node(self, feed: Feed) -> int:
        return int(self._network.switches.ends[feed.way_out[0], 1 - feed.way_out[1]])

    def _live(self, node: int) -> Term:
        return self._model.live[int(self._network.nodes.block[node])]


def _carried(feed: Feed, place: int, direction: complex) -> tuple[Array, complex]:
    """The weights of the members, and of what passes through, in the flow to `place`."""
    below = np.zeros(len(feed.end))
    below[place : feed.end[place]] = 1
    weights = feed.by_member(along(direction, feed.demand) * below)
    return weights, direction * (place <= feed.outlet < feed.end[place])


def _gains(weights: Array, feed: Feed, place: int) -> float:
    """The most that the members other than the one at `place` add."""
    return float(np.delete(weights, feed.member[place]).clip(0).sum())
