"""Many master files as one net, against the same files one by one.

    python benchmarks/utility.py plan [--count 100] [--seed 0] [--judge FILE]
    python benchmarks/utility.py schedule [--count 10] [--seed 0] [--judge FILE]

Each master file runs one of the public feeders under a load of its own, so that no two are alike.
Times are from the master files to the checked plan, each side in a new process.
"""

import argparse
import logging
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from pp_shutoff import run_schedule, run_shutoff
from pp_shutoff.opendss import from_opendss

GOAL = {"max_risk_fraction": 0.5, "mip_gap": 0.01}
HOURS = 72


def master_files(folder, count, seed):
    """The public feeders in turn, the smallest first."""
    public = Path(os.environ["PP_SHUTOFF_DATA"], "opendss").iterdir()
    public = sorted(public, key=lambda own: sum(file.stat().st_size for file in own.iterdir()))
    random, paths = np.random.default_rng(seed), []
    for number in range(count):
        source = public[number % len(public)]
        paths.append(folder / f"{source.name}_{number}.dss")
        paths[-1].write_text(
            f'redirect "{source / "Master.dss"}"\nset loadmult={random.uniform(0.8, 1):.4f}\n'
        )
    return paths


def risk_of(lengths, seed, number):
    return lengths * np.random.default_rng([seed, number]).uniform(0, 1, len(lengths))


def whole_risk(net, seed):
    by_feeder = net.line.groupby("feeder", sort=False).length_km
    return pd.concat(risk_of(own, seed, number) for number, (_, own) in enumerate(by_feeder))


def one_by_one(paths, seed, seconds):
    gaps = []
    for number, path in enumerate(paths):
        net = from_opendss(path)
        risk = risk_of(net.line.length_km, seed, number)
        gaps.append(run_shutoff(net, risk=risk, time_limit_s=seconds, **GOAL).gap)
    return {"gap": max(gaps)}, []


def together(paths, seed, seconds):
    net = from_opendss(paths)
    result = run_shutoff(net, risk=whole_risk(net, seed), time_limit_s=seconds, **GOAL)
    return figures(result), [result.scripts]


def schedule(paths, seed, seconds):
    """The wind rises and falls at each feeder in its own time, so no two hours are alike."""
    net = from_opendss(paths)
    feeder, hour = pd.factorize(net.line.feeder)[0], np.arange(HOURS)[:, None]
    peak = np.random.default_rng(seed).uniform(24, 48, len(paths))[feeder]
    wind = 0.3 + 0.7 * np.exp(-(((hour - peak) / 15) ** 2))
    hours = pd.date_range("2026-10-01", periods=HOURS, freq="h")
    risk = pd.DataFrame(wind * whole_risk(net, seed).to_numpy(), hours, net.line.index)
    result = run_schedule(net, risk, time_limit_s=seconds, **GOAL)
    return figures(result), [plan.scripts for plan in result.plans]


def figures(result):
    steps = result.switching
    return {
        "status": result.status,
        "gap": result.gap,
        "steps": len(steps),
        "unchecked": int((~steps.checked).sum()),
        "past a limit": int((steps.violation != "").sum()),
        "timings": {name: round(s, 1) for name, s in result.timings.items() if s > 0.5},
    }


def timed(job, *arguments):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    peaks, done = {}, threading.Event()
    watcher = threading.Thread(target=watch_memory, args=(peaks, done))
    watcher.start()
    started = time.perf_counter()
    try:
        row, scripts = job(*arguments)
    finally:
        done.set()
    row["seconds"] = round(time.perf_counter() - started, 1)
    watcher.join()
    for worker in multiprocessing.active_children():
        worker.terminate()
    return row | {"peak MB of a process": max(peaks.values(), default=np.nan)}, scripts


def watch_memory(peaks, done):
    """Of this process and its workers, where the system has /proc."""
    while not done.wait(0.5):
        for pid in (os.getpid(), *(own.pid for own in multiprocessing.active_children())):
            with suppress(OSError, IndexError):
                status = Path(f"/proc/{pid}/status").read_text()
                peaks[pid] = int(status.split("VmHWM:")[1].split()[0]) // 1024


def faulty(judge, paths, scripts, folder):
    """How many of the distinct scripts the judge turns down, and how many there are."""
    runs = {(path, own[f"plan_{path.stem}.dss"]) for own in scripts for path in paths}

    def fails(numbered):
        number, (path, text) = numbered
        (script := folder / f"judged_{number}.txt").write_text(text)
        verdict = subprocess.run(
            [sys.executable, judge, path, script], capture_output=True, text=True
        )
        print(f"{path.name}: {verdict.stdout}{verdict.stderr}" * bool(verdict.returncode), end="")
        return verdict.returncode != 0

    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(fails, enumerate(runs))), len(runs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=("plan", "schedule"))
    parser.add_argument("--count", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--judge", type=Path)
    parser.add_argument("--no-baseline", action="store_true")
    arguments = parser.parse_args()
    is_plan, seconds = arguments.job == "plan", []
    jobs = [(one_by_one, 60), (together, 900)] if is_plan else [(together, 300), (schedule, 300)]
    with tempfile.TemporaryDirectory() as name:
        paths = master_files(
            Path(name), arguments.count or (100 if is_plan else 10), arguments.seed
        )
        for job, limit in jobs[arguments.no_baseline :]:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), as_main) as process:
                row, scripts = process.submit(timed, job, paths, arguments.seed, limit).result()
            print(job.__name__, row, flush=True)
            seconds.append(row["seconds"])
        print(f"{seconds[-1] / seconds[0]:.2f} times as long")
        if arguments.judge:
            print(
                "{} of {} scripts are faulty".format(
                    *faulty(arguments.judge, paths, scripts, Path(name))
                )
            )


def as_main():
    """As a user's process, it may use the cores."""
    multiprocessing.current_process().name = "MainProcess"


if __name__ == "__main__":
    main()
