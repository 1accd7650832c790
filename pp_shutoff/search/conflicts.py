"""Naming a small set of requirements that cannot all hold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.errors import InfeasibleError, listing
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.topology import opens_meshes
from pp_shutoff.model.objective import Lexicographic, read_objectives
from pp_shutoff.options import Options

_ARGUMENTS = ("max_operations", "max_risk", "max_risk_fraction", "min_load_fraction")
_KEEP_LIVE, _KEEP_DEAD = ("must_serve", "locked"), ("must_off", "min_off_hours")


class _Requirement(NamedTuple):
    name: str  # a column, or an argument
    table: str = ""
    row: int | None = None
    block: int = -1


def require_reachable_loads(grid: Grid) -> None:
    if stranded := [need for need in _requirements(grid) if need.block < 0]:
        raise _error(f"{_names(stranded)} stands at a bus that is out of service.", stranded)


def explain_infeasible(
    grid: Grid, options: Options, is_infeasible: Callable[[Lexicographic, bool], bool]
) -> InfeasibleError:
    """`is_infeasible` takes the objectives, and whether the constraints of `customize` count."""

    def conflict(needs: list[_Requirement]) -> bool:
        names = {need.name for need in needs}
        dropped: dict[str, Any] = {name: None for name in _ARGUMENTS if name not in names}
        kept = replace(options, **dropped)
        on, off = np.zeros((2, grid.block_count), dtype=bool)
        on[[need.block for need in needs if need.name in _KEEP_LIVE]] = True
        off[[need.block for need in needs if need.name in _KEEP_DEAD]] = True
        return is_infeasible(read_objectives(grid, kept, (on, off)), "customize" in names)

    needs = list({(need.name, need.block): need for need in _requirements(grid)[::-1]}.values())[
        ::-1
    ]
    needs += [_Requirement(name) for name in _ARGUMENTS if getattr(options, name) is not None]
    needs += [_Requirement("customize")] * bool(options.customize)
    needs = _smallest([], needs, conflict, False)
    hint = " keep_meshes=True would let the loops of the net as given stay closed."
    return _error(_sentence(needs, options) + hint * opens_meshes(grid), needs)


def _requirements(grid: Grid) -> list[_Requirement]:
    kinds = (
        ("must_serve", grid.loads, grid.loads.must_serve, grid.load_block),
        ("must_off", grid.branches, grid.branches.must_off, grid.branch_block),
        ("min_off_hours", grid.branches, grid.branches.resting, grid.branch_block),
        (
            "locked",
            grid.units,
            grid.units.is_stuck & grid.block_stays_live[grid.unit_block],
            grid.unit_block,
        ),
    )
    return [
        _Requirement(name, elements.table[row], int(elements.index[row]), int(blocks[row]))
        for name, elements, marked, blocks in kinds
        for row in np.flatnonzero(marked)
    ]


def _smallest(
    kept: list[_Requirement],
    open_to_doubt: list[_Requirement],
    conflict: Callable[[list[_Requirement]], bool],
    kept_grew: bool,
) -> list[_Requirement]:
    """Junker's QuickXplain: halve the doubtful ones until each that is left is needed."""
    if kept_grew and conflict(kept):
        return []
    if len(open_to_doubt) <= 1:
        return open_to_doubt
    half = len(open_to_doubt) // 2
    first, second = open_to_doubt[:half], open_to_doubt[half:]
    from_second = _smallest(kept + first, second, conflict, True)
    return _smallest(kept + from_second, first, conflict, bool(from_second)) + from_second


def _names(needs: list[_Requirement]) -> str:
    kinds = dict.fromkeys((need.name, need.table) for need in needs)
    return " and ".join(
        f"{name} {table} {listing(n.row for n in needs if (n.name, n.table) == (name, table))}"
        for name, table in kinds
    )


def _sentence(needs: list[_Requirement], options: Options) -> str:
    loads, lines = ([n for n in needs if n.name in names] for names in (_KEEP_LIVE, _KEEP_DEAD))
    arguments = [f"{n.name}={getattr(options, n.name)}" for n in needs if n.name in _ARGUMENTS]
    arguments += ["the constraints of customize" for n in needs if n.name == "customize"]
    if any(need.name == "locked" for need in loads):
        parts = [_names(loads + lines), *arguments]
        return (
            f"No plan meets {' together with '.join(parts)}: a unit that cannot be stopped keeps its "
            "lines live. Have it stopped, or parted from them."
        )
    if len(loads) == 1 and not arguments:
        if lines:
            return f"{_names(loads)} can be fed only through {_names(lines)}."
        return f"{_names(loads)} cannot be fed: no source reaches it within the limits."
    parts = [_names(loads + lines)] * bool(loads + lines) + arguments
    return f"No radial plan within the limits meets {' together with '.join(parts)}."


def _error(message: str, needs: list[_Requirement]) -> InfeasibleError:
    columns = [(f"{need.table}.{need.name}".lstrip("."), need.row) for need in needs]
    return InfeasibleError(message, columns)
