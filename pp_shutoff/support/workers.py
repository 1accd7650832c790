"""Where independent tasks run: on the caller's executor, here, or in a process for each core."""

import math
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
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
    return list(run_each(work, tasks, executor, clock))


def run_each(
    work: Callable[[Task, Clock], Done],
    tasks: Sequence[Task],
    executor: Executor | None,
    clock: Clock,
    usual_s: float = 0.0,
) -> Iterator[Done]:
    """In the order of the tasks, each as soon as it is there.

    Processes take seconds to start, so they are used only once it shows that this pays: by the first
    tasks, or by the `usual_s` of one.
    """
    if executor is not None:
        futures = list[Future[Done]]()
        try:
            yield from _on(executor, work, tasks, loky.cpu_count(), clock, futures)
        finally:
            for future in futures:
                future.cancel()
        return
    cores, started = core_count(), perf_counter()
    for done, task in enumerate(tasks):
        left = len(tasks) - done
        rest_s = left * ((perf_counter() - started) / done if done else usual_s)
        is_too_late = 0 < clock.left_s < _processes.worth_s  # once late, the work has to be done
        if min(cores, left) > 1 and rest_s > _processes.worth_s and not is_too_late:
            yield from _processes.run(work, tasks[done:], cores, clock)
            return
        with clock.share(_share(left, 1)):
            found = work(task, clock)
        yield found


def core_count() -> int:
    """A worker has the other cores taken already."""
    is_worker = multiprocessing.current_process().name != "MainProcess"
    return 1 if is_worker else min(loky.cpu_count(), thresholds.MOST_WORKERS)


class _Processes:
    """Unlike those of the standard library, loky's do not run the caller's script again."""

    _used_at = -math.inf

    @property
    def worth_s(self) -> float:
        """Of the work that is left."""
        are_running = perf_counter() - self._used_at < thresholds.IDLE_PROCESSES_S
        return thresholds.WORTH_SENDING_S if are_running else thresholds.WORTH_PROCESSES_S

    def run(
        self, work: Callable[[Task, Clock], Done], tasks: Sequence[Task], cores: int, clock: Clock
    ) -> Iterator[Done]:
        processes = loky.get_reusable_executor(cores, timeout=thresholds.IDLE_PROCESSES_S)
        try:
            yield from _on(processes, work, tasks, cores, clock, [])
        except BaseException:  # loky would not kill its workers if a task were cancelled first
            self._used_at = -math.inf
            processes.shutdown(kill_workers=True)
            raise
        self._used_at = perf_counter()


_processes = _Processes()


def _on(
    executor: Executor,
    work: Callable[[Task, Clock], Done],
    tasks: Sequence[Task],
    workers: int,
    clock: Clock,
    futures: list[Future[Done]],
) -> Iterator[Done]:
    """`futures` gains those that are submitted."""
    deadline = time() + clock.left_s
    shares = (_share(len(tasks) - number, workers) for number in range(len(tasks)))
    with suppress(BrokenExecutor):
        for task, share in zip(tasks, shares, strict=True):
            futures.append(executor.submit(_timed, work, task, share, deadline))
    for number, (task, own) in enumerate(zip_longest(tasks, futures)):
        while own and not own.done():
            clock.tick()
            with suppress(Exception):
                own.result(0.1)
        # What a dead worker has left undone is done here. A fault of the task then shows again.
        with clock.share(_share(len(tasks) - number, 1)):
            is_lost = own is None or own.cancelled() or own.exception()
            found = work(task, clock) if is_lost else own.result()
        yield found


def _timed(work: Callable[[Task, Clock], Done], task: Task, share: float, deadline: float) -> Done:
    return work(task, Clock(share * (deadline - time())))


def _share(tasks_left: int, workers: int) -> float:
    """Of the time that is left. Most tasks need far less than an even share, so each may take more."""
    return min(workers / tasks_left, 1) ** 0.5
