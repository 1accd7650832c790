"""Many nets, risk scenarios and settings, in one table."""

from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, as_completed, wait
from contextlib import suppress
from itertools import product
from typing import Any, TypeAlias

import loky
import numpy as np
import pandapower as pp
import pandas as pd
from tqdm.auto import tqdm

from pp_shutoff.errors import InputError
from pp_shutoff.net.options import Options
from pp_shutoff.net.tables import Net
from pp_shutoff.results.result import FIGURES
from pp_shutoff.shutoff import run_shutoff

Task: TypeAlias = tuple[Net, Any, dict[str, Any]]
Row: TypeAlias = dict[str, Any]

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
        executor: Where to run. The default is a process for each core.
        progress: Show a progress bar.
        settings: Arguments of `run_shutoff`. A list, tuple, range or array is swept.

    A case that fails has the status "error", and its message in the column `error`. A worker
    that dies takes only its own case with it.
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
    tasks = [(named[net], scenarios[risk], settings | own) for net, risk, own in cases]
    with tqdm(total=len(tasks), disable=not progress, unit="case") as bar:
        done = _on_executor(executor, tasks, bar.update) if executor else {}
        left = {number: task for number, task in enumerate(tasks) if number not in done}
        done |= _on_processes(left, bar.update)
    rows = [{"net": n, "scenario": r, **own, **done[k]} for k, (n, r, own) in enumerate(cases)]
    return pd.DataFrame(rows, columns=["net", "scenario", *swept, *FIGURES, "seconds", "error"])


def _on_executor(
    executor: Executor, tasks: list[Task], tick: Callable[[], object]
) -> dict[int, Row]:
    """Without the cases that were lost when a dead worker broke the whole executor."""
    futures, done = dict[Future[Row], int](), {}
    try:
        with suppress(BrokenExecutor):
            for number, task in enumerate(tasks):
                futures[executor.submit(_run, *task)] = number
        for future in as_completed(futures):
            if not isinstance(future.exception(), BrokenExecutor):
                done[futures[future]] = _row(future)
                tick()
    finally:
        for future in futures:
            future.cancel()
    return done


def _on_processes(tasks: dict[int, Task], tick: Callable[[], object]) -> dict[int, Row]:
    """Each worker is an executor of its own, so that its death breaks no other.

    Unlike those of the standard library, loky's processes do not run the caller's script again.
    """
    waiting, done = list(tasks)[::-1], {}
    idle = [loky.ProcessPoolExecutor(1) for _ in range(min(len(tasks), loky.cpu_count()))]
    running: dict[Future[Row], tuple[int, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                number, worker = waiting.pop(), idle.pop()
                running[worker.submit(_run, *tasks[number])] = number, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, worker = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    worker.shutdown(kill_workers=True)
                    worker = loky.ProcessPoolExecutor(1)
                idle.append(worker)
                done[number] = _row(future)
                tick()
    finally:
        for worker in [*idle, *(worker for _, worker in running.values())]:
            worker.shutdown(kill_workers=True)
    return done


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
