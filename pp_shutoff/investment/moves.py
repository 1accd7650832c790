"""What the local search adds in one go: a measure, or several that are worth something only together."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from pp_shutoff.investment.study import NOTHING, Chosen
from pp_shutoff.investment.surrogate import Surrogate
from pp_shutoff.net.measures import GENERATOR, TIE
from pp_shutoff.support import thresholds

Place = tuple[int, int]  # a circuit, and a block of it as the net is now


class Neighbourhood:
    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate, study = surrogate, surrogate.study
        self.singles = [at for at, cost in enumerate(study.costs) if study.affords(cost)]
        self.places: dict[int, set[Place]] = {}  # that each measure touches
        self._around: defaultdict[Place, set[Place]] = defaultdict(set)
        for number, circuit in enumerate(surrogate.circuits):
            blocks = circuit.blocks(NOTHING)
            for at in circuit.positions:
                self.places[at] = {(number, blocks[cell]) for cell in circuit.cells_of(at)}
            for a, b in blocks[
                circuit.cells.ends[circuit.cells.ends[:, 0] < len(blocks) - 1]
            ].tolist():
                self._around[number, a].add((number, b))
                self._around[number, b].add((number, a))
        self._pairs = list(self._read_pairs())
        # By day and line: the cheapest measure that keeps it on, or -1.
        self._lifts = np.full(study.days.risk.shape, -1)
        for at in sorted(self.singles, key=lambda at: -study.costs[at]):
            if (measure := study.measures[at]).hardens:
                self._lifts[~study.days.of_line([measure])[0], study.days.row(measure.line)] = at

    def moves(self, chosen: Chosen, days: list[int]) -> list[Chosen]:
        found = [frozenset([at]) for at in self.singles] + self._pairs
        found += self._clearings(chosen, days)
        study = self._surrogate.study
        return [own for own in dict.fromkeys(found) if study.affords(study.cost(own))]

    def near(self, measures: Chosen) -> set[Place]:
        """Where they may change the worth of others most."""
        own = set[Place]().union(*(self.places[at] for at in measures))
        return own.union(*(self._around[place] for place in own))

    def _read_pairs(self) -> Iterator[Chosen]:
        """A tie or a generator with each measure in the blocks that it feeds. Among few, every pair."""
        if len(self.singles) <= thresholds.FEW_CANDIDATES:
            yield from map(frozenset, combinations(self.singles, 2))
            return
        within = defaultdict(list)
        for at in self.singles:
            for place in self.places[at]:
                within[place].append(at)
        for at in self.singles:
            if self._surrogate.study.measures[at].kind in (TIE, GENERATOR):
                yield from (
                    frozenset([at, own])
                    for place in sorted(self.places[at])
                    for own in within[place]
                )

    def _clearings(self, chosen: Chosen, days: list[int]) -> Iterator[Chosen]:
        """A block needs all its lines. So these harden all that are off in one, or in a circuit."""
        parts, off = self._surrogate.by_circuit(chosen), self._surrogate.study.days.off
        for number, circuit in enumerate(self._surrogate.circuits):
            rows, cells = np.array([*circuit.line_cells()], dtype=int).reshape(-1, 2).T
            blocks = circuit.blocks(parts.get(number, NOTHING))[cells]
            for day in days:
                is_off = off[day, rows]
                lifts, homes = self._lifts[day, rows[is_off]], blocks[is_off]
                for own in [lifts, *(lifts[homes == block] for block in np.unique(homes))]:
                    if len(own) and own.min() >= 0:
                        yield frozenset(own.tolist())
