"""Signs of life during long work, and Ctrl-C during a search."""

from __future__ import annotations

import logging
import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from tqdm import tqdm

from pp_shutoff.cli.terminal import say
from pp_shutoff.search import monitor
from pp_shutoff.search.monitor import Progress
from pp_shutoff.support import compiled
from pp_shutoff.support.words import counted

_LINE_INTERVAL_S = 1.0  # between the lines that go to a file or a pipe


@contextmanager
def working(text: str) -> Iterator[Callable[[str], None] | None]:
    """On a terminal, show the time so far. Yields a function that puts news beside it."""
    if not sys.stderr.isatty():
        yield None
        return
    bar = tqdm(desc=text, bar_format="{desc} {elapsed}{postfix}", leave=False, dynamic_ncols=True)
    done = threading.Event()

    def tick() -> None:
        while not done.wait(0.5):
            bar.refresh()

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield bar.set_postfix_str
    finally:
        done.set()
        ticker.join()
        bar.close()


@contextmanager
def shown(log: logging.Logger, handler: logging.Handler) -> Iterator[None]:
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class _Once(logging.Handler):
    is_said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.is_said:
            tqdm.write(record.getMessage(), sys.stderr)
        self.is_said = True


def saying_when_compiling() -> AbstractContextManager[None]:
    return shown(compiled.log, _Once())


@contextmanager
def investment_display(verbose: bool) -> Iterator[Callable[[Any], None]]:
    """The `progress` of `invest`. A file or a pipe gets a line for each step and each better set."""
    said = ""

    def show(state: Any) -> None:
        nonlocal said
        best = f"; {state.customer_hours:,.0f} customer-hours for {state.cost:,.0f}"
        news = state.step + best * (not math.isnan(state.customer_hours))
        text = f"{counted(state.plans, 'plan')}, {news}"
        if beside_clock and not verbose:
            beside_clock(text)
        elif said != (said := text if verbose else news):
            say(f"Choosing, {state.seconds:.0f} s: {text}", sys.stderr)

    with working("Choosing") as beside_clock:
        yield show


class SearchDisplay(ExitStack):
    """The `progress` of a command. It shows the best plan so far, or with `verbose` every bound.

    With `keeps_plan`, the first Ctrl-C after the first plan only ends the search.
    """

    def __init__(self, verbose: bool, keeps_plan: bool) -> None:
        super().__init__()
        self._verbose, self._keeps_plan = verbose, keeps_plan
        self._beside_clock: Callable[[str], None] | None = None
        self._shown, self._shown_at_s = "", -_LINE_INTERVAL_S
        self._has_plan = self.interrupted = False

    def __enter__(self) -> SearchDisplay:
        if self._verbose:
            self.enter_context(shown(monitor.log, logging.StreamHandler(sys.stderr)))
        else:
            self._beside_clock = self.enter_context(working("Planning"))
        if self._keeps_plan and threading.current_thread() is threading.main_thread():
            self.callback(
                signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._on_ctrl_c)
            )
        return self

    def __call__(self, state: Progress) -> bool:
        self._has_plan = True
        load, risk = state.load_served_fraction, state.risk_fraction
        text = f"load {load:.1%}, risk {risk:.1%}, gap {state.gap:.2%}"
        # The clock starts again with each point of a curve.
        is_due = not 0 <= state.seconds - self._shown_at_s < _LINE_INTERVAL_S
        if self._beside_clock:
            self._beside_clock(text)
        elif not self._verbose and text != self._shown and is_due:
            self._shown, self._shown_at_s = text, state.seconds
            say(f"Planning, {state.seconds:.0f} s: {text}", sys.stderr)
        return self.interrupted

    def _on_ctrl_c(self, *_: object) -> None:
        if self.interrupted or not self._has_plan:
            raise KeyboardInterrupt
        self.interrupted = True
        # Not by print, which the signal may have broken into.
        os.write(2, b"\nStopping, to write the best plan so far. Ctrl-C again leaves at once.\n")
        monitor.stop_search()
