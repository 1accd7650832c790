"""Many nets, risk scenarios and settings, in one table."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import ExitStack
from itertools import product
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from tqdm.auto import tqdm

from pp_shutoff.errors import InputError
from pp_shutoff.grid.tables import Net
from pp_shutoff.options import Options
from pp_shutoff.plan.result import FIGURES
from pp_shutoff.shutoff import run_shutoff

_WHOLE_VALUES = ("risk", "solver_options", "switchable_lines")  # collections that are one value


def sweep(
    nets: Net | Mapping[Any, Net],
    risks: Mapping[Any, Any] | pd.DataFrame | None = None,
    *,
    executor: Executor | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Run every combination, and return a row for each. The nets are not changed.

    Args:
        nets: A net, or nets by name.
        risks: Scenarios by name, or a table with a column for each. A scenario is what `risk` of
            `run_shutoff` takes, or a function that makes that from a net.
        executor: Where to run. The default is local processes, which in a script need the usual
            `if __name__ == "__main__":`.
        progress: Show a progress bar.
        settings: Arguments of `run_shutoff`. A list, tuple, range or array is swept.

    A case that fails has the status "error", and its message in the column `error`.
    """
    Options.from_settings(settings, refused=() if risks is None else ("risk",))
    if not isinstance(nets, Mapping) or not isinstance(risks, Mapping | pd.DataFrame | None):
        raise InputError(
            "Give nets as a net or a dict of nets, and risks as a dict or a DataFrame."
        )
    named = {nets.get("name") or "net": nets} if isinstance(nets, pp.pandapowerNet) else nets
    scenarios = {None: None} if risks is None else dict(risks.items())
    swept = {
        name: list(values)
        for name, values in settings.items()
        if name not in _WHOLE_VALUES and isinstance(values, list | tuple | range | np.ndarray)
    }
    cases = [
        (net, risk, dict(zip(swept, values, strict=True)))
        for net, risk, *values in product(named, scenarios, *swept.values())
    ]
    with ExitStack() as stack:
        if executor is None:
            # HiGHS keeps threads, which a forked process would lose.
            workers = max(min(len(cases), os.cpu_count() or 1), 1)
            executor = stack.enter_context(
                ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
            )
        futures = [
            executor.submit(_run, named[n], scenarios[r], settings | own) for n, r, own in cases
        ]
        stack.callback(_cancel, futures)
        for _ in tqdm(as_completed(futures), total=len(futures), disable=not progress, unit="case"):
            pass
    rows = [
        {"net": n, "scenario": r, **own, **_row(f)}
        for (n, r, own), f in zip(cases, futures, strict=True)
    ]
    return pd.DataFrame(rows, columns=["net", "scenario", *swept, *FIGURES, "seconds", "error"])


def _run(net: Net, risk: Any, settings: dict[str, Any]) -> dict[str, Any]:
    if risk is not None:
        settings = settings | {"risk": risk(net) if callable(risk) else risk}
    result = run_shutoff(net, write_back=False, **settings)
    return {name: getattr(result, name) for name in FIGURES} | {"seconds": result.timings["total"]}


def _row(future: Future[dict[str, Any]]) -> dict[str, Any]:
    try:
        return future.result()
    except Exception as error:
        return {"status": "error", "error": f"{type(error).__name__}: {error}"}


def _cancel(futures: Iterable[Future[Any]]) -> None:
    for future in futures:
        future.cancel()
