"""The arguments of a run, and their checks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, TypeAlias

from pp_shutoff.errors import InputError

FORMULATIONS = ("auto", "parent_child", "abstract_parent_child", "naive_loop", "iterative_loop")
STARTS = ("normal", "present")
TRANSFERS = ("open", "closed")
OBJECTIVES = ("alpha", "max_risk", "max_risk_fraction", "min_load_fraction")

MAX_PERIODS = 1000

Lines: TypeAlias = str | Iterable[int | str | bool]  # indices and names, or a mask


@dataclass(frozen=True)
class Options:
    """See `run_shutoff` for the meaning of each field."""

    alpha: float | None = None
    max_risk: float | None = None
    max_risk_fraction: float | None = None
    min_load_fraction: float | None = None
    max_operations: int | None = None
    risk: Any = "wildfire_risk"
    normalize: bool = True
    formulation: str = "auto"
    gamma: float = 1e-6
    customize: Callable[[Any], object] | None = None
    solver: str = "highs"
    solver_options: Mapping[str, Any] | None = None
    time_limit_s: float = 300.0
    mip_gap: float = 1e-4
    ac_check: bool = True
    switchable_lines: Lines | None = None
    min_vm_pu: float = 0.9
    max_vm_pu: float = 1.1
    strict_limits: bool = False
    keep_meshes: bool = False
    run_control: bool = False
    start: str | None = None
    transfer: str = "open"
    progress: Callable[[Any], object] | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if isinstance(self.switchable_lines, Iterator):  # each period of a schedule reads it
            object.__setattr__(self, "switchable_lines", list(self.switchable_lines))

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], refused: Iterable[str] = ()) -> Options:
        """Options from keyword arguments, for functions that pass them on to many runs."""
        known = {field.name for field in fields(cls)} - set(refused)
        if unknown := sorted(set(settings) - known):
            raise InputError(
                f"{', '.join(unknown)} cannot be set here. Choose from {', '.join(sorted(known))}."
            )
        return cls(**settings)

    @property
    def weight(self) -> float | None:
        """alpha with its default, or None under a budget or a floor."""
        return 0.5 if all(getattr(self, name) is None for name in OBJECTIVES) else self.alpha

    def risk_budget(self, total: float) -> float | None:
        """The share of the `total` risk that may stay live; None without a budget."""
        if self.max_risk is None:
            return self.max_risk_fraction
        return self.max_risk / total if self.max_risk < total else 1.0

    def problems(self) -> list[str]:
        given = [name for name in OBJECTIVES if getattr(self, name) is not None]
        found = [
            text
            for name in given
            for text in out_of_range(
                name, getattr(self, name), 0, math.inf if name == "max_risk" else 1
            )
        ]
        if len(given) > 1:
            found.append(f"{' and '.join(given)} exclude each other. Give only one of them.")
        found += out_of_range("mip_gap", self.mip_gap, 0, 1)
        found += out_of_range("gamma", self.gamma, 0, 1e9)
        found += out_of_range("time_limit_s", self.time_limit_s, 1e-9, math.inf)
        band = out_of_range("min_vm_pu", self.min_vm_pu, 0.01, 2)
        band += out_of_range("max_vm_pu", self.max_vm_pu, 0.01, 2)
        if not band and self.min_vm_pu >= self.max_vm_pu:
            band.append("min_vm_pu is not below max_vm_pu. Swap them or widen the band.")
        if self.max_operations is not None:
            found += out_of_range("max_operations", self.max_operations, 0, 1e9, whole=True)
        if self.run_control is True and self.ac_check is False:
            found.append("run_control needs ac_check, since controllers act in the AC power flow.")
        return found + band + self._wrong_kinds()

    def _wrong_kinds(self) -> list[str]:
        expected = {
            "formulation": (self.formulation in FORMULATIONS, f"one of {', '.join(FORMULATIONS)}"),
            "start": (self.start in (None, *STARTS), '"normal" or "present"'),
            "transfer": (self.transfer in TRANSFERS, '"open" or "closed"'),
            "solver": (isinstance(self.solver, str), 'a solver name such as "highs" or "glpk"'),
            "solver_options": (isinstance(self.solver_options, Mapping | None), "a dict"),
            "customize": (self.customize is None or callable(self.customize), "a function"),
            "progress": (self.progress is None or callable(self.progress), "a function"),
            "executor": (
                isinstance(self.executor, Executor | None),
                "a concurrent.futures.Executor",
            ),
        }
        for name in ("normalize", "ac_check", "strict_limits", "keep_meshes", "run_control"):
            expected[name] = (getattr(self, name) in (True, False), "True or False")
        return [
            f"{name} is {getattr(self, name)!r}. Give {kind}."
            for name, (fine, kind) in expected.items()
            if not fine
        ]


def out_of_range(name: str, value: Any, low: float, high: float, whole: bool = False) -> list[str]:
    """The problem with a numeric argument, if it has one."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if number and low <= value <= high and not (whole and value % 1):
        return []
    span = f"from {low:g} to {high:g}" if high < 1e9 else "above 0" if low else "of 0 or more"
    return [f"{name} is {value!r}. Give a {'whole ' * whole}number {span}."]
