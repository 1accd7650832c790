"""A switching order as a sheet to tick off."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.titles import Titles, labels_of
from pp_shutoff.report.cells import Elements, Mark, Marks
from pp_shutoff.report.words import KINDS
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
    def __init__(self, result: ShutoffResult, marks: Marks, start: str, is_way_back: bool) -> None:
        """`start` is the state before the steps, in words."""
        switching = result.orders.back if is_way_back else result.orders.there
        network, titles = result.reading.network, result.reading.titles
        devices, in_words = labels_of(switching.steps), Titles(result.net, KINDS)
        self.start, self.verdict, self.steps = start, steps_in_words(switching.steps), []
        for row, device, taken in zip(switching.rows, devices, switching.order.taken, strict=True):
            touched = {
                device,
                *compress(network.loads.labels, np.isin(network.load_block, taken.changed)),
                *compress(network.branches.labels, np.isin(network.branch_block, taken.changed)),
            }
            concerned = marks.of_step(row["step"], is_way_back, touched)
            aside = in_words.aside(device) * (in_words[device] == in_words.name(device))
            if ALIASES in result.net.bus:  # a feeder's user knows no indices
                aside = aside.rpartition(" ")[0]
            self.steps.append(
                SheetStep(
                    row, device, aside, guarded(titles[device]), Elements(row["patrol"]), concerned
                )
            )
        bounds = () if is_way_back else result.areas_by_label.bounded_by
        unmoved = dict.fromkeys(label for own in bounds for label in own if label not in devices)
        self.stay_open = Elements(list(unmoved))
