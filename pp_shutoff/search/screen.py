"""A screen before a judge that is slow, and that the linear model is no good guide to.

The masters' limits are wide enough for any tap, so most of what they admit has no chance. The *likely*
limits allow for the linear flow's error in the normal state, e = judge - linear:

    linear + e <= limit.

Regulators may do better than that, so these limits are *eased* in steps, up to a regulator's whole
range. What fails even then is turned down without the judge. That is no proof, so it raises no bound.
"""

from dataclasses import replace

import numpy as np

from pp_shutoff.network import FOLLOW, LEAD, Dispatch, Limits, Scenario, Step
from pp_shutoff.order.foresight import Foresight
from pp_shutoff.powerflow.linear import LinDistFlow, Redispatch, redispatch
from pp_shutoff.search.verdict import Verdict, mixed
from pp_shutoff.support import Array, thresholds


def likely_limits(scenario: Scenario) -> Limits:
    limits, given = scenario.limits, scenario.given
    if not (given and limits.admitted):
        return limits.target
    error = given - limits.admitted
    error = error._replace(output=0 * error.output, apparent=0 * error.apparent)
    return limits.target.shifted(error, scenario.network.units.is_root)


def eased(scenario: Scenario, limits: Limits, pu: float) -> Limits:
    """As if a regulator raised the voltage by so much, and lowered any that is too high."""
    factor, output = 1 + thresholds.EASED_RATING * pu, limits.output.copy()
    output[1, LEAD] *= np.where(output[1, LEAD] > 0, factor, 1)
    apparent = limits.apparent * np.array([[1], [factor]])
    vm = np.array([limits.vm[0] - pu, scenario.limits.master.vm[1]])
    return Limits(vm, limits.loading * factor, output, apparent)


def screened(scenario: Scenario, verdict: Verdict, likely: Limits) -> tuple[Verdict, bool]:
    """With a dispatch that has a chance; or turned down, and true."""
    found = _fitted(
        scenario, verdict, eased(scenario, likely, thresholds.EASED_PU[-1]), verdict.dispatch
    )
    if lost := list(found.broken):
        certain = verdict.certain.intersection(verdict.broken)
        result = verdict.result if verdict.broken.keys() >= set(lost) else None
        return replace(verdict, result=result, failing=lost, certain=certain), True
    if not verdict.reached_from(scenario.normal).differs_from(found.dispatch):
        return verdict, False
    roots = verdict.topology.leads(scenario.network).tolist()
    moved = replace(verdict, dispatch=likeliest(scenario, verdict, likely, roots))
    return replace(moved, linear=LinDistFlow(scenario)(moved.reached_from(scenario.normal))), False


def likeliest(scenario: Scenario, verdict: Verdict, limits: Limits, roots: list[int]) -> Dispatch:
    """In each of these islands, the dispatch under the least easing that has one."""
    dispatch, wanted = verdict.dispatch, _steadied(scenario, verdict.dispatch)
    for pu in thresholds.EASED_PU:
        found = _fitted(scenario, verdict, eased(scenario, limits, pu), wanted)
        fitting = [root for root in roots if root not in found.broken]
        dispatch = mixed(scenario.network, verdict.topology, found.dispatch, fitting, dispatch)
        if not (roots := [root for root in roots if root in found.broken]):
            break
    return dispatch


def _fitted(scenario: Scenario, verdict: Verdict, limits: Limits, wanted: Dispatch) -> Redispatch:
    limits = verdict.candidate.pinning(limits, scenario.stores)
    return redispatch(scenario, verdict.topology, limits, wanted, None, verdict.stopped)


def _steadied(scenario: Scenario, dispatch: Dispatch) -> Dispatch:
    """With each unit that has a range of q at its middle.

    A judge may let such a unit hold its voltage until it is given a q, and not settle while it does.
    """
    low, high = scenario.limits.ac.output[:, FOLLOW, 1]
    ranged = np.isfinite(low) & np.isfinite(high) & (low < high)
    output = dispatch.output.copy()
    output[1, ranged] = (low[ranged] + high[ranged]) / 2
    return dispatch._replace(output=output)


def helpful_stops(scenario: Scenario, failed: Verdict, units: Array) -> Array:
    """Those of the units whose stop the linear flow expects much of."""
    if failed.result is None or not len(units):
        return units[:0]
    state, foresight = failed.reached_from(scenario.normal), Foresight(scenario)
    broken = scenario.limits.ac.violations(scenario.network, failed.result, state.root)
    stopped = (state.after(Step("stop", unit=unit)) for unit in units)
    return units[np.array([foresight.helps(broken, state, own) for own in stopped], dtype=bool)]
