"""One measurement at a time, each in a process of its own, so that its peak memory is its own."""

import multiprocessing
import resource
import statistics
import sys
import time
import timeit
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from pp_shutoff import run_shutoff, threshold_rule, tradeoff, validate_shutoff
from pp_shutoff.networks import ieee123_copies, paper_risk
from pp_shutoff.risk import synthetic_risk
from pp_shutoff.support.compiled import compile_all

_BYTES_A_UNIT = 1 if sys.platform == "darwin" else 1024  # of ru_maxrss


def isolated(job, net, **settings) -> dict:
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pp_shutoff.shutoff", "simbench"])
    with ProcessPoolExecutor(1, context) as process:
        return process.submit(_warm, job, net, settings).result()


def _warm(job, net, settings) -> dict:
    compile_all()
    small = ieee123_copies(1)
    run_shutoff(small, risk=paper_risk(small, 0))  # pays for the lazy imports
    figures = job(net, **settings)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _BYTES_A_UNIT
    return figures | {"peak_mb": round(peak / 1e6)}


def unit_s() -> float:
    """The unit of time: the quickest of 15 power flows on mv_oberrhein."""
    net = pn.mv_oberrhein()
    return min(timeit.repeat(lambda: pp.runpp(net, numba=False), number=1, repeat=15))


def plan(net, **settings) -> dict:
    flows = timeit.repeat(lambda: pp.runpp(net, numba=False), number=1, repeat=6)[1:]
    start = time.perf_counter()
    result = run_shutoff(net, **settings)
    seconds = time.perf_counter() - start
    return {
        "status": result.status,
        "gap": result.gap,
        "timed_out": result.timed_out,
        "objective": result.objective,
        "bound": result.bound,
        "seconds": seconds,
        "runpp_calls": seconds / statistics.median(flows),
        "violations": len(validate_shutoff(net)) if result.ac else np.nan,
    } | {f"stage {name}": spent for name, spent in result.timings.items() if name != "total"}


def replans(net, alpha, seed, **settings) -> dict:
    """Three plans in a row under new risk, each from the state that the one before leaves."""
    results = [
        run_shutoff(net, alpha, risk=risk, **settings)
        for risk in (net.line.wildfire_risk, *(synthetic_risk(net, seed + n) for n in (10, 20)))
    ]
    orders = [steps for result in results for steps in (result.switching, result.switching_back)]
    total, order = (np.array([r.timings[stage] for r in results]) for stage in ("total", "order"))
    return {
        "steps": sum(map(len, orders)),
        "past_a_limit": sum((steps.violation != "").sum() for steps in orders),
        "unchecked": sum((~steps.checked).sum() for steps in orders),
        "seconds": total.sum(),
        "order_seconds": order.sum(),
        "largest_share": (order / total).max(),
    }


def curve(net, **settings) -> dict:
    start = time.perf_counter()
    points = tradeoff(net, 11, **settings)
    middle = time.perf_counter()
    apart = [
        run_shutoff(net, max_risk_fraction=budget, write_back=False, **settings)
        for budget in np.linspace(0, points.risk_fraction.max(), 11)
    ]
    return {
        "seconds": middle - start,
        "gap": points.gap.max(),
        "seconds_apart": time.perf_counter() - middle,
        "gap_apart": max(result.gap for result in apart),
    }


def gain(net, quantile, **settings) -> dict:
    row = threshold_rule(net, net.line.wildfire_risk.quantile(quantile), **settings).iloc[0]
    return row.drop("plan").to_dict() | {"gap": row.plan.gap}
