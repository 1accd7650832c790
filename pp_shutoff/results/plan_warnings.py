"""What a plan and its steps give cause to warn of. `costs` has what a limit costs."""

from collections.abc import Iterator, Sequence
from itertools import compress, groupby

import numpy as np

from pp_shutoff.net.elements.units import energy_left
from pp_shutoff.net.reader import NetReading
from pp_shutoff.network import FlowResult, State, Violation
from pp_shutoff.network.network import of_live
from pp_shutoff.order import described, severity
from pp_shutoff.results.sentences import runs
from pp_shutoff.results.steps import Switching
from pp_shutoff.support import Array
from pp_shutoff.support.warning import Rank, RankedWarning, warn_of

_SOON_HOURS = 1.0


def still_live_warnings(reading: NetReading, lines: list[str], live: Array) -> list[RankedWarning]:
    """`live` marks the blocks that the new plan feeds."""
    if not lines:
        return []
    stays = set(compress(reading.network.branches.labels, live[reading.network.branch_block]))
    fact = "{} should be dead, and [is|are] not."
    return warn_of(
        Rank.ACT, (n for n in lines if n not in stays), f"{fact} The steps make [it|them] dead."
    ) + warn_of(
        Rank.ACT, (n for n in lines if n in stays), f"{fact} This plan leaves [it|them] live."
    )


def state_warnings(reading: NetReading, state: State) -> Iterator[RankedWarning]:
    network, loads, units = reading.network, reading.network.loads, reading.network.units
    if not state.root.any():
        fact = "The plan is a total blackout: no source is left."
        yield RankedWarning(Rank.ACT, fact, advice="No power flow can run on the planned net.")
    yield from warn_of(
        Rank.NOTE,
        (network.branches.labels[row] for row in np.flatnonzero(reading.goal.resting)),
        f"{{}} [is|are] not known to have been off for {reading.options.min_off_hours:g} hours, and "
        "so [stays|stay] off.",
        "min_off_hours=0 lifts that.",
    )
    unfed = np.flatnonzero(of_live(~state.live & ~reading.normally_live, network.load_block))
    yield from warn_of(
        Rank.CHECK,
        (loads.labels[row] for row in unfed),
        "{} [has|have] no supply even in the normal state "
        f"({reading.scenario.load_mw[unfed].sum():,.4g} MW), and [counts|count] as off. If the field "
        "differs, look for a missing line or a switch that is wrongly open.",
    )
    yield from warn_of(
        Rank.NOTE,
        compress(units.labels, units.may_stop & state.unit_live & ~state.on),
        "The plan stops {} on a live bus, since [it|they] cannot run there within the limits.",
        "Set may_stop to false to forbid that.",
    )


def energy_warnings(reading: NetReading, flow: FlowResult) -> Iterator[RankedWarning]:
    """A single plan has no duration, so it can only say how long its energy lasts."""
    units = reading.network.units
    for name in ("gen", "sgen", "storage"):
        giving = np.flatnonzero((units.table == name) & (flow.output[0] > 0))
        left = energy_left(name, reading.net[name].loc[units.index[giving]])
        for unit, hours in zip(giving, left / flow.output[0, giving], strict=True):
            if 0 < hours < _SOON_HOURS:
                yield from warn_of(
                    Rank.ACT,
                    [units.labels[unit]],
                    f"{{}} is empty after {60 * hours:.2g} minutes at the planned "
                    f"{flow.output[0, unit]:.4g} MW.",
                    "run_schedule counts its energy.",
                )


def order_warnings(switching: Switching, is_way_back: bool) -> Iterator[RankedWarning]:
    order, of = switching.order, " of the way back" * is_way_back

    def at_steps(
        steps: Sequence[int], fact: str, broken: Sequence[Violation] = ()
    ) -> RankedWarning:
        about = tuple(dict.fromkeys(violation.label for violation in broken))
        return RankedWarning(Rank.ACT, fact, about, steps=tuple(steps), is_of_way_back=is_way_back)

    if loaded := [number for number, step in enumerate(order.steps, 1) if step.under_load]:
        yield at_steps(loaded, f"At {_steps(loaded)}{of}, a disconnector moves under load.")
    if order.at_start:
        yield at_steps(
            [], f"Before the first step{of}, {described(order.at_start)}.", order.at_start
        )
    avoidance = "" if order.at_start else " No order was found that avoids it."
    for is_broken, run in groupby(enumerate(order.taken, 1), lambda own: bool(own[1].violations)):
        if is_broken:
            steps, taken = zip(*run, strict=True)
            broken = sorted((v for own in taken for v in own.violations), key=severity)
            worst = list({violation[:3]: violation for violation in broken}.values())[::-1]
            text = "at worst " * (len(steps) > 1) + described(worst)
            yield at_steps(steps, f"After {_steps(steps)}{of}, {text}.{avoidance}", worst)
    fact = f"The steps{of} briefly interrupt {{}}, which must be served."
    for warning in warn_of(Rank.ACT, switching.critical, fact):
        yield warning._replace(is_of_way_back=is_way_back)


def _steps(numbers: Sequence[int]) -> str:
    return f"step{'s' * (len(numbers) > 1)} {runs(numbers)}"
