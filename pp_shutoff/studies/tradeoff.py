"""The curve of load against risk."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from pp_shutoff.errors import InfeasibleError, InputError, out_of_range
from pp_shutoff.net.tables import Net
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.search.monitor import Progress
from pp_shutoff.studies.budgets import Budgets

_COLUMNS = (
    "risk_fraction load_served_fraction risk load_served_mw customers_off operations status gap"
)
_DEFAULT_POINTS = 11
_MOST_POINTS = 1000
_LESS_RISK = 1e-7  # of the total: the next point of a whole front has at least this much less


def tradeoff(
    net: Net,
    points: int | str | None = None,
    *,
    progress: bool | Callable[[Progress], object] = False,
    **settings: Any,
) -> pd.DataFrame:
    """The most load for each level of risk, by rising risk. The net is not changed.

    Args:
        net: A pandapower net.
        points: That many evenly spaced risk budgets, or "all" for every point of the front. The
            default is "all" for a net of up to 40 switches, and 11 otherwise. Budgets that lead to
            the same plan give one row.
        progress: True shows a progress bar. A function is called as in `run_shutoff`, for each point.
        settings: Arguments of `run_shutoff`. `time_limit_s` holds for each point.

    The column `plan` holds each point's `ShutoffResult`: `curve.plan[3].apply(net)` writes one.
    """
    if points not in (None, "all") and (
        problems := out_of_range("points", points, 2, _MOST_POINTS, whole=True)
    ):
        raise InputError(problems)
    if callable(progress):
        settings, progress = settings | {"progress": progress}, False
    budgets = Budgets(net, settings)
    if points is None:
        points = "all" if budgets.reading.network.is_small else _DEFAULT_POINTS
    count = None if points == "all" else int(points)
    plans = list(tqdm(_descend(budgets, count), total=count, disable=not progress, unit="point"))
    front: list[ShutoffResult] = []
    for plan in sorted(plans, key=lambda plan: (plan.risk_fraction, plan.objective)):
        if not front or plan.objective < front[-1].objective - 1e-12:
            front.append(plan)
    columns = {name: [getattr(plan, name) for plan in front] for name in _COLUMNS.split()}
    return pd.DataFrame(columns | {"plan": front})


def _descend(budgets: Budgets, count: int | None) -> Iterator[ShutoffResult]:
    plan = budgets.plan(1)
    yield plan
    top = plan.risk_fraction
    for step in range(1, count or _MOST_POINTS):
        if plan.risk_fraction == 0:
            return
        budget = top * (1 - step / (count - 1)) if count else plan.risk_fraction - _LESS_RISK
        if budget < plan.risk_fraction:
            try:
                plan = budgets.plan(budget)
            except InfeasibleError:  # the curve ends at the least risk that the requirements allow
                yield from _least_risk(budgets, plan) if count else ()
                return
        yield plan


def _least_risk(budgets: Budgets, last: ShutoffResult) -> Iterator[ShutoffResult]:
    least = budgets.least_risk_fraction()
    if least < last.risk_fraction:
        yield budgets.plan(least)
