"""The surrogate under the user's goal, and fitted to the plans that have been checked.

`feeding` gives the weight L(p) that is off and the risk r(p) that is live at a price p of risk. Under
alpha, the goal itself sets p. Under a budget B, the loss of a day is the Lagrangian dual

    max over p of  L(p) + p (r(p) - B),

for a few prices around the one at which the net as it is just keeps its budget. So a measure that
frees some of the budget gets credit for the customers that this keeps on elsewhere.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.investment.study import NOTHING, Chosen, Study
from pp_shutoff.investment.surrogate.circuits import Circuit
from pp_shutoff.investment.surrogate.feeding import (
    ALL_RISK,
    LIVE_RISK,
    LOADS,
    MW,
    NEEDED,
    OPERABLE,
    VALUE,
    WEIGHT,
)
from pp_shutoff.support import Array, thresholds

_KEPT = 256  # results, besides one for each circuit
_HIGHEST_PRICE = 1e9  # of all of a day's risk, against a value of 1 for all the load


class Evidence(NamedTuple):
    """What one set has lost on some days, by checked plans."""

    chosen: Chosen
    days: Array
    weight_off: Array  # [one of those days, circuit]


class Floor(NamedTuple):
    """By day: what no plan can keep on, whatever the limits and the goal."""

    weight: Array
    loads: Array
    is_infeasible: Array


class Surrogate:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.circuits = [Circuit(study, number) for number in range(study.circuit_count)]
        self._capacity = [circuit.cells.capacity for circuit in self.circuits]
        self._losses = lru_cache(_KEPT + len(self.circuits))(self._of_circuit)
        self._no_price = self._prices = np.zeros((len(study.days), 1))
        self._sum_up()
        self._share, self._allowed = self._read_budgets()
        self._set_prices()

    def __call__(self, chosen: Chosen) -> Array:
        """The loss of each day in customer-hours, with the penalty if it is infeasible."""
        study, found = self.study, self._unbuilt
        for circuit, own in self.by_circuit(chosen).items():
            found = found + (self._losses(circuit, own) - self._losses(circuit, NOTHING))
        weight = found[..., WEIGHT]
        if self._prices.shape[1] > 1:
            allowed = self._allowed + self._share * found[..., ALL_RISK]
            weight = weight + self._prices * self._all_weight * (found[..., LIVE_RISK] - allowed)
        return study.days.hours * weight.max(axis=1).clip(0, self._all_weight) + study.penalty * (
            found[:, 0, NEEDED] > 0.5
        )

    def floor(self, circuits: Iterable[int], chosen: Chosen) -> Floor:
        parts, found = self.by_circuit(chosen), np.zeros((len(self._no_price), 5))
        for number in circuits:
            circuit = self.circuits[number]
            endless = np.where(circuit.cells.capacity < 0, circuit.cells.capacity, np.inf)
            found += circuit.losses(parts.get(number, NOTHING), self._no_price, endless)[:, 0]
        return Floor(found[:, WEIGHT], found[:, LOADS].round(), found[:, NEEDED] > 0.5)

    def by_circuit(self, chosen: Chosen) -> dict[int, Chosen]:
        if len(self.circuits) == 1:
            return {0: chosen}
        found = defaultdict(list)
        for at in chosen:
            found[self.study.measure_circuit[at]].append(at)
        return {circuit: frozenset(own) for circuit, own in found.items()}

    def fit(self, evidence: Sequence[Evidence]) -> bool:
        """Give the ties and units the capacities that best explain the days without a price on risk.

        False if they have them already.
        """
        is_free = self._prices.max(axis=1) == 0
        evidence = [
            Evidence(c, days[is_free[days]], off[is_free[days]]) for c, days, off in evidence
        ]
        before, evidence = self._capacity, [own for own in evidence if len(own.days)]
        self._capacity = [self._fitted(number, evidence) for number in range(len(before))]
        self._sum_up()
        return not all(map(np.array_equal, before, self._capacity))

    def _fitted(self, number: int, evidence: Sequence[Evidence]) -> Array:
        """Coordinate descent on the absolute error. All ties move first, as one may stand in for another.

        One tie or unit may also pass its rating, since other generation helps it.
        """
        circuit = self.circuits[number]
        seen = [(self.by_circuit(own.chosen).get(number, NOTHING), own) for own in evidence]

        def error(capacity: Array) -> float:
            found = (circuit.losses(chosen, self._no_price, capacity)[:, 0] for chosen, _ in seen)
            pairs = zip(found, evidence, strict=True)
            return sum(abs(a[b.days, WEIGHT] - b.weight_off[:, number]).sum() for a, b in pairs)

        best = rated = circuit.cells.capacity
        least, is_limited = error(best), (rated > 0) & (rated < np.inf)
        is_there = np.any([circuit.edges(chosen) == OPERABLE for chosen, _ in seen], axis=0)
        all_ties = np.zeros_like(is_limited)
        all_ties[circuit.ties] = is_limited[circuit.ties]
        singles: list[Any] = list(
            zip(*np.nonzero(is_limited & np.reshape(is_there, (-1, 1))), strict=True)
        )
        for at in [all_ties, *singles, *singles]:
            if least <= 1e-9 * self._all_weight:
                break
            for mw in circuit.cells.amounts[:, MW].sum() * np.array(thresholds.CAPACITY_SHARES):
                tried = best.copy()
                tried[at] = np.minimum(rated[at], mw) if at is all_ties else mw
                if (found := error(tried)) < least - 1e-9 * self._all_weight:
                    best, least = tried, found
        return best

    def _of_circuit(self, circuit: int, chosen: Chosen) -> Array:
        return self.circuits[circuit].losses(chosen, self._prices, self._capacity[circuit])

    def _sum_up(self) -> None:
        self._losses.cache_clear()
        self._unbuilt = np.sum(
            [self._losses(n, NOTHING) for n in range(len(self.circuits))], axis=0
        )

    def _read_budgets(self) -> tuple[Array, Array]:
        """[day, 1]: a share of the day's own risk, and a risk, of which a goal has at most one."""
        aims = self.study.aims
        share, risk = (
            [[own.get(name) or 0.0] for own in aims] for name in ("max_risk_fraction", "max_risk")
        )
        return np.array(share), np.array(risk)

    def _set_prices(self) -> None:
        """Values become shares of their total: of the customers under a budget, and else of the load."""
        study, options = self.study, self.study.options
        has_budget, risk = (
            bool(study.aims[0].keys() & {"max_risk", "max_risk_fraction"}),
            self._unbuilt[:, :1, ALL_RISK],
        )
        amounts = [circuit.cells.amounts for circuit in self.circuits]
        self._all_weight = sum(own[:, WEIGHT].sum() for own in amounts) or 1.0
        all_value = sum(own[:, VALUE].sum() for own in amounts) or 1.0
        for own in amounts:
            own[:, VALUE] = (
                own[:, WEIGHT] / self._all_weight if has_budget else own[:, VALUE] / all_value
            )
        if has_budget:
            self._prices = self._prices_that_keep(self._allowed + self._share * risk, risk)
            self._prices = self._prices * thresholds.PRICE_LEVELS
        elif options.min_load_fraction is None:
            aims = options.aims
            alpha = 0.5 if aims["alpha"] is None else aims["alpha"]
            against = (
                aims["scale"].risk if aims["scale"] else risk if aims["normalize"] else all_value
            )
            odds = min((1 - alpha) / (alpha or 1e-300), _HIGHEST_PRICE)
            self._prices = odds / np.where(against, against, 1) * (risk > 0)
        self._sum_up()

    def _prices_that_keep(self, allowed: Array, risk: Array) -> Array:
        """The lowest, by bisection of their logarithms."""
        is_over, unit = self._unbuilt[:, :, LIVE_RISK] > allowed, np.where(risk, risk, 1)
        low, high = (
            np.full((2, *risk.shape), np.reshape([1 / _HIGHEST_PRICE, _HIGHEST_PRICE], (2, 1, 1)))
            / unit
        )
        for _ in range(16):
            self._prices = np.sqrt(low * high)
            self._sum_up()
            keeps = self._unbuilt[:, :, LIVE_RISK] <= allowed
            low, high = np.where(keeps, low, self._prices), np.where(keeps, self._prices, high)
        return np.asarray(high * is_over)
