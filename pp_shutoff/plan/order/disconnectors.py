"""A disconnector cannot break or make load current, so breakers open before it moves."""

from __future__ import annotations

from pp_shutoff.plan.order.state import Lever, State, Step


def sparing_disconnector(state: State, step: Step) -> list[Step]:
    """The step, after the openings that take the load off it. Later tasks close those again."""
    lever = step.lever
    if lever is None or lever not in state.gear.disconnectors or not _carries_load(state, lever):
        return [step]
    note, steps = f"takes the load off disconnector {lever[1]}", list[Step]()
    while _carries_load(state, lever):
        if (breaker := _relieving_breaker(state, lever)) is None:
            note = "disconnector under load: no breaker can go first"
            return [step._replace(note=note, under_load=True)]
        steps.append(Step("open", breaker, note=note))
        state = state.after(steps[-1])
    return [*steps, step]


def _carries_load(state: State, lever: Lever) -> bool:
    """Whether load current flows through a switch, or would once it is closed."""
    gear = state.gear
    (switch,) = gear.switches[lever]
    ends, in_series = list(gear.ends[switch]), set(gear.levers[switch]) - {lever}
    if not state.opened.isdisjoint(in_series) or not state.live[ends].any():
        return False
    apart = state.after(Step("open", lever))
    return all(gear.loaded[apart.joined_to([end])].any() for end in ends)


def _relieving_breaker(state: State, lever: Lever) -> Lever | None:
    """One in series, or else around a side without load, or else the nearest toward the root."""
    gear = state.gear
    (switch,) = gear.switches[lever]
    if gear.breakers(switch):
        return gear.breakers(switch)[0]
    apart = state.after(Step("open", lever))
    # The side away from the root comes first, since opening there interrupts nobody else.
    ends = sorted(gear.ends[switch], key=lambda end: bool(apart.live[end]))
    sides = [gear.region([end], apart.closed & gear.unbreakable).tolist() for end in ends]
    for side in sides:
        if not gear.loaded[side].any():
            around = (g for block in side for g in gear.around[block] if state.closed[g])
            return next(gear.breakers(g)[0] for g in around if gear.breakers(g))
    if {*sides[0], *sides[1]} & set(gear.grid.unit_block[state.root].tolist()):
        return None
    block = next(end for end in ends if apart.live[end])
    while not gear.breakers(above := int(apart.fed_by[block])):
        block = gear.around[block][above]
    return gear.breakers(above)[0]
