"""What the gear allows: no disconnector moves under load, and no loop closes out of step."""

from pp_shutoff.network import Lever, Scenario, State, Step
from pp_shutoff.network.shifts import largest_angle, shifts_differ

_MOST_SOURCE_ANGLE_DEGREE = 10.0  # between two substations; a third of one vector group's step
BRIEF_LOOP = "closes a brief loop"


def sparing_disconnector(scenario: Scenario, state: State, step: Step) -> list[Step]:
    """The step, after the openings that take the load off it. Later tasks close those again."""
    lever = step.lever
    if (
        lever is None
        or lever not in state.network.disconnectors
        or not _carries_load(scenario, state, lever)
    ):
        return [step]
    note, steps = f"takes the load off switch {lever[1]}, a disconnector", list[Step]()
    while _carries_load(scenario, state, lever):
        if (breaker := _relieving_breaker(scenario, state, lever)) is None:
            note = "disconnector under load: no breaker can go first"
            return [step._replace(note=note, under_load=True)]
        steps.append(Step("open", breaker, note=note))
        state = state.after(steps[-1])
    return [*steps, step]


def _carries_load(scenario: Scenario, state: State, lever: Lever) -> bool:
    """Whether load current flows through a switch, or would once it is closed."""
    network = state.network
    (switch,) = network.switches.by_lever[lever]
    ends, in_series = (
        network.switch_blocks[switch].tolist(),
        set(network.switches.levers[switch]) - {lever},
    )
    if not state.opened.isdisjoint(in_series) or not state.live[ends].any():
        return False
    apart = state.after(Step("open", lever))
    return all(scenario.block_is_loaded[apart.joined_to([end])].any() for end in ends)


def _relieving_breaker(scenario: Scenario, state: State, lever: Lever) -> Lever | None:
    """One in series, or else around a side without load, or else the nearest toward the root."""
    network = state.network
    (switch,) = network.switches.by_lever[lever]
    if network.breakers(switch):
        return network.breakers(switch)[0]
    apart = state.after(Step("open", lever))
    # The side away from the root comes first, since opening there interrupts nobody else.
    ends = sorted(network.switch_blocks[switch].tolist(), key=lambda end: bool(apart.live[end]))
    sides = [network.region([end], apart.closed & network.unbreakable).tolist() for end in ends]
    for side in sides:
        if not scenario.block_is_loaded[side].any():
            around = (g for block in side for g in network.around[block] if state.closed[g])
            return next(network.breakers(g)[0] for g in around if network.breakers(g))
    if {*sides[0], *sides[1]} & set(network.unit_block[state.root].tolist()):
        return None
    block = next(end for end in ends if apart.live[end])
    while not network.breakers(above := int(apart.fed_by[block])):
        block = network.around[block][above]
    return network.breakers(above)[0]


def loop_obstacle(looped: State, area: list[int]) -> str:
    """Why the island of `area` may not stand as it does in `looped`; empty if it may."""
    network, island = looped.network, looped.joined_to(area)
    root = looped.root & island[network.unit_block]
    if (network.units.table[root] != "ext_grid").any():
        return "a local island is not synchronized with another source"
    angles = network.units.angle[root]
    apart = largest_angle(angles - angles[0]) > _MOST_SOURCE_ANGLE_DEGREE
    if apart or shifts_differ(network, looped.only(island).topology):
        return "the loop would close across a phase shift"
    return ""
