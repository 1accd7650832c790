"""Where independent searches run: on the caller's executor, here, or in a process for each core."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from itertools import zip_longest
from time import perf_counter, time
from typing import TypeVar

import loky

from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import Clock

Task = TypeVar("Task")
Done = TypeVar("Done")


def run_all(
    work: Callable[[Task, Clock], Done],
    tasks: Sequence[Task],
    executor: Executor | None,
    clock: Clock,
) -> list[Done]:
    """Processes take seconds to start, so they are used only once the first tasks show that it pays."""
    # A worker of a sweep has the other cores taken already.
    cores = (
        1
        if multiprocessing.current_process().name != "MainProcess"
        else min(loky.cpu_count(), thresholds.MOST_WORKERS)
    )
    done, started = list[Done](), perf_counter()
    while executor is None and len(done) < len(tasks):
        left = len(tasks) - len(done)
        rest_s = min((perf_counter() - started) * left / max(len(done), 1), clock.left_s)
        if min(cores, left) > 1 and rest_s > thresholds.WORTH_PROCESSES_S:
            # Unlike those of the standard library, these do not run the caller's script again.
            processes = loky.get_reusable_executor(cores)
            try:
                return done + _on(processes, work, tasks[len(done) :], cores, clock)
            except BaseException:
                processes.shutdown(wait=False, kill_workers=True)
                raise
        with clock.share(_share(left, 1)):
            done.append(work(tasks[len(done)], clock))
    return done if executor is None else _on(executor, work, tasks, loky.cpu_count(), clock)


def _on(
    executor: Executor,
    work: Callable[[Task, Clock], Done],
    tasks: Sequence[Task],
    workers: int,
    clock: Clock,
) -> list[Done]:
    deadline = time() + clock.left_s
    shares = (_share(len(tasks) - number, workers) for number in range(len(tasks)))
    futures: list[Future[Done]] = []
    try:
        with suppress(BrokenExecutor):
            for task, share in zip(tasks, shares, strict=True):
                futures.append(executor.submit(_timed, work, task, share, deadline))
        for future in futures:
            while not future.done():
                clock.tick()
                with suppress(Exception):
                    future.result(0.1)
    finally:
        for future in futures:
            future.cancel()
    # What a dead worker has left undone is done here. A fault of the task itself then shows again.
    done = []
    for number, (task, own) in enumerate(zip_longest(tasks, futures)):
        with clock.share(_share(len(tasks) - number, 1)):
            is_lost = own is None or own.cancelled() or own.exception()
            done.append(work(task, clock) if is_lost else own.result())
    return done


def _timed(work: Callable[[Task, Clock], Done], task: Task, share: float, deadline: float) -> Done:
    return work(task, Clock(share * (deadline - time())))


def _share(tasks_left: int, workers: int) -> float:
    """Of the time that is left. Most tasks need far less than an even share, so each may take more."""
    return min(workers / tasks_left, 1) ** 0.5
