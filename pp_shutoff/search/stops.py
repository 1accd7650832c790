"""Saving a failed island by stopping some of its units, before any customer is shed.

Islands do not affect each other, so one check tries a choice of stops in each of them.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain, combinations

from pp_shutoff.network import Network
from pp_shutoff.powerflow.linear import LimitSet
from pp_shutoff.search.verdict import Candidate, Verdict
from pp_shutoff.support import Array, thresholds

Stops = tuple[int, ...]
Checking = Callable[[Candidate], Verdict]


def with_stops(network: Network, failed: Verdict, units: Array, judge: Checking) -> Verdict:
    """Each failed island gets the first choice among `units` under which it holds.

    Failing that, it gets one that the linear flow allows, since a master may have meant that one.
    """
    plan = failed.candidate
    feeding = plan.topology.block_root(network)[network.unit_block[units]]
    choices = {root: _choices(units[feeding == root].tolist()) for root in failed.failing}
    choices = {root: own for root, own in choices.items() if own and root not in failed.hopeless}
    if failed.hopeless or not choices:  # no stop can make the plan hold
        return replace(failed, certain=failed.certain - choices.keys())
    partial = {root for root, own in choices.items() if len(own[-1]) > thresholds.STOPS_COMPARED}
    certain, broken = failed.certain - partial, failed.broken
    chosen, holding = dict[int, Stops](), set[int]()

    def stopping(stops: dict[int, Stops]) -> Verdict:
        stopped = tuple(sorted({*plan.stopped, *chain(*stops.values())}))
        return judge(plan._replace(stopped=stopped)) if stops else failed

    while tried := {
        root: own.pop(0) for root, own in choices.items() if own and root not in holding
    }:
        verdict = stopping(chosen | tried)
        if not verdict.failing:
            doubtful = chain.from_iterable((chosen | tried)[root][::-1] for root in partial)
            return _restarted(verdict, [*doubtful][: thresholds.RESTARTS_TRIED], judge)
        holding |= tried.keys() - verdict.failing if verdict.result else set()
        newly_allowed = failed.broken.keys() - verdict.broken.keys() - chosen.keys()
        chosen |= {root: own for root, own in tried.items() if root in holding | newly_allowed}
        certain -= tried.keys() - verdict.certain
        broken = _joined(broken, verdict.broken)
    verdict = stopping(chosen)
    return replace(verdict, broken=_joined(verdict.broken, broken), certain=certain)


def _choices(units: list[int]) -> list[Stops]:
    """The fewest first: every choice among a few units, and among more the first 1, 2, 4 and so on."""
    if len(units) <= thresholds.STOPS_COMPARED:
        return [some for size in range(len(units)) for some in combinations(units, size + 1)]
    return [tuple(units[: 2**power]) for power in range((len(units) - 1).bit_length() + 1)]


def _restarted(verdict: Verdict, units: list[int], judge: Checking) -> Verdict:
    """Without those of these stops that the plan does not need."""
    for unit in units:
        fewer = tuple(other for other in verdict.stopped if other != unit)
        if not (again := judge(verdict.candidate._replace(stopped=fewer))).failing:
            verdict = again
    return verdict


def _joined(broken: dict[int, LimitSet], more: dict[int, LimitSet]) -> dict[int, LimitSet]:
    return {root: limits | more.get(root, LimitSet()) for root, limits in broken.items()}
