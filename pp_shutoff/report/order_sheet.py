"""A switching order as a sheet to tick off."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.titles import Titles, labels_of
from pp_shutoff.report.cells import Elements, Mark, Marks
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.results.steps import steps_in_words
from pp_shutoff.support.spreadsheet import guarded


class SheetStep(NamedTuple):
    row: dict[str, Any]  # of `Switching.rows`
    device: str  # its label
    aside: str  # what kind it is, if its title does not say
    logged: str  # its title in the log
    patrol: Elements
    marks: Sequence[Mark]


class OrderSheet:
    def __init__(
        self, result: ShutoffResult, marks: Marks, titles: Titles, start: str, is_way_back: bool
    ) -> None:
        """`titles` are those of the page, and `start` is the state before the steps, in words."""
        switching = result.orders.back if is_way_back else result.orders.there
        devices, block_of = labels_of(switching.steps), result.reading.network.block_by_label
        self.start, self.verdict, self.steps = start, steps_in_words(switching.steps), []
        for row, device, taken in zip(switching.rows, devices, switching.order.taken, strict=True):
            touches = partial(_touches, device, set(taken.changed.tolist()), block_of)
            aside = titles.aside(device) * (titles[device] == titles.name(device))
            if ALIASES in result.net.bus:  # a feeder's user knows no indices
                aside = aside.rpartition(" ")[0]
            logged = guarded(result.reading.titles[device])
            concerned = marks.of_step(row["step"], is_way_back, touches)
            self.steps.append(
                SheetStep(row, device, aside, logged, Elements(row["patrol"]), concerned)
            )
        bounds, moved = () if is_way_back else result.areas_by_label.bounded_by, set(devices)
        self.stay_open = list(dict.fromkeys(n for own in bounds for n in own if n not in moved))


def _touches(device: str, blocks: set[int], block_of: Mapping[str, int], label: str) -> bool:
    return label == device or block_of.get(label) in blocks
