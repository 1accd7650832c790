"""From the present state of a net back to normal, with no plan in between."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.case.origin import start_in_words
from pp_shutoff.case.power_flows import judge
from pp_shutoff.case.prepare import Case, prepare
from pp_shutoff.case.record import stored_settings
from pp_shutoff.case.start import normal_setting, start_doubts, start_setting
from pp_shutoff.clock import Clock
from pp_shutoff.grid.columns import RISK
from pp_shutoff.grid.limits import FlowResult
from pp_shutoff.grid.tables import Net, numbers
from pp_shutoff.options import Options
from pp_shutoff.plan.display import printed
from pp_shutoff.plan.file_input import without_files
from pp_shutoff.plan.order.result import Order, OrderWriter, steps_in_words
from pp_shutoff.plan.write import verified_net, write_plan


@dataclass(frozen=True, eq=False)
class WayBack:
    case: Case
    order: Order
    net: Net  # as the steps leave it
    start: str  # in words
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        return {
            "start": "present",
            "customers_interrupted": self.order.customers_interrupted,
            "interruptions": self.order.interruptions.to_dict("records"),
            "warnings": self.warnings,
        }

    def __str__(self) -> str:
        lines = {
            "Steps from": self.start,
            "Steps": steps_in_words(self.order.steps),
            "Interrupted": f"{self.order.customers_interrupted:,.0f} customers, briefly",
        }
        return printed(lines, self.warnings)


def way_back(net: Net, **settings: Any) -> WayBack:
    """`settings` are arguments of `run_shutoff`. The voltage band defaults to that of the plan."""
    # Going back needs no risk, so a missing one is no error.
    risk = pd.Series(np.nan_to_num(numbers(net.line, RISK), posinf=0).clip(0), net.line.index)
    options = Options.from_settings(
        stored_settings(net) | settings | {"start": "present", "risk": risk}
    )
    clock = Clock(options.time_limit_s)
    case = prepare(net, options, clock)
    now = start_setting(case)
    end = normal_setting(case, now)
    order = OrderWriter(case, clock).order(now, end)
    if case.origin.locked:  # the net keeps a record, so that a later restore can finish
        restored = Net(dict(net))
        result = judge(case)(end.point(case.grid))
        result = result or FlowResult.unknown(case.grid)
        write_plan(restored, case, end, verified_net(case, end), result)
    else:
        restored = without_files(case.origin.normal, net)
    start = start_in_words("present", case.origin)
    warnings = case.warnings + start_doubts(case, now) + order.warnings("switching")
    return WayBack(case, order, restored, start, warnings)
