"""The AC power flow of one plan, with its dispatch corrected for what the linear model misses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting, planned_net
from pp_shutoff.clock import Clock
from pp_shutoff.grid.limits import FlowResult, Violation
from pp_shutoff.grid.topology import Topology
from pp_shutoff.powerflow.linear import Dispatch, LinearFlow, linear_flow
from pp_shutoff.powerflow.runpp import read_ac, run_ac

_REDISPATCHES = 6


@dataclass(frozen=True, eq=False)
class Checked:
    flow: LinearFlow
    ac: FlowResult | None  # None without a check, or where it did not converge
    failing: list[int]  # roots
    violations: list[Violation]


def check(case: Case, flow: LinearFlow, clock: Clock) -> Checked:
    if not case.options.ac_check:
        return Checked(flow, None, flow.failing, [])
    grid, topology = case.grid, flow.topology
    with clock.stage("ac check"):
        checked = _run(case, flow, clock)
        for _ in range(0 if case.options.customize else _REDISPATCHES):
            if not checked.failing or checked.ac is None or clock.left_s < 0:
                break
            flow = checked.flow
            corrected = case.target.shifted(checked.ac - flow.result, topology.root)
            again = linear_flow(grid, topology, corrected, flow.dispatch)
            mended = list(set(checked.failing) - set(again.failing))
            if not mended:
                break
            moves = np.isin(topology.block_root(grid)[grid.unit_block], mended)
            pairs = zip(again.dispatch, flow.dispatch, strict=True)
            dispatch = Dispatch(*(np.where(moves, new, old) for new, old in pairs))
            checked = _run(case, linear_flow(grid, topology, None, dispatch), clock)
    return checked


def _run(case: Case, flow: LinearFlow, clock: Clock) -> Checked:
    grid, topology = case.grid, flow.topology
    roots = np.flatnonzero(topology.root).tolist()
    if not roots:
        return Checked(flow, flow.result, [], [])
    result = _flow_result(case, topology, flow.dispatch)
    if result is None:
        diverging = [
            root
            for root in roots
            if len(roots) > 1
            and clock.left_s > 0
            and not _flow_result(
                case, topology.without(grid, [r for r in roots if r != root]), flow.dispatch
            )
        ]
        return Checked(flow, None, diverging or roots, [])
    violations = case.ac_limits.violations(grid, result, topology.root)
    buses = grid.bus_node[grid.bus_node >= 0]
    blocks = [*grid.nodes.block[buses[np.isnan(result.vm[buses])]], *(b.block for b in violations)]
    failing = set(topology.block_root(grid)[blocks].tolist()) - {-1}
    return Checked(flow, result, sorted(failing), violations)


def _flow_result(case: Case, topology: Topology, dispatch: Dispatch) -> FlowResult | None:
    solved = run_ac(planned_net(case, Setting.given(case).moved_to(case, topology, dispatch)))
    return None if solved is None else read_ac(solved, case.grid)
