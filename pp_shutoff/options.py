"""The arguments of a run, and their checks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from pp_shutoff.errors import InputError

FORMULATIONS = ("auto", "parent_child", "abstract_parent_child", "naive_loop", "iterative_loop")
STARTS = ("normal", "present")
TRANSFERS = ("open", "closed")
OBJECTIVES = ("alpha", "max_risk", "max_risk_fraction", "min_load_fraction")

MAX_PERIODS = 1000

Lines: TypeAlias = str | Iterable[int | str | bool]  # indices and names, or a mask


class _LeftOut:
    def __repr__(self) -> str:
        return "<as before>"


LEFT_OUT: Any = _LeftOut()  # the default of an argument that carries over from the plan before


class Scale(NamedTuple):
    """What the periods of an event are weighed against."""

    risk: float  # the mean over its hours
    load: float
    peak_risk: float  # of its worst period


@dataclass(frozen=True)
class Options:
    """See `run_shutoff` for the meaning of each field."""

    alpha: float | None = None
    max_risk: float | None = None
    max_risk_fraction: float | None = None
    min_load_fraction: float | None = None
    max_operations: int | None = None
    risk: Any = "wildfire_risk"
    normalize: bool | str | None = None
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
    run_control: bool | None = None
    start: str | None = None
    transfer: str | None = None
    min_off_hours: float = 0.0
    progress: Callable[[Any], object] | None = None
    executor: Executor | None = None
    # These two are no arguments: what the next plan is to inherit, and what this one has.
    rules: Mapping[str, Any] = field(default_factory=dict)
    carried: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.switchable_lines, Iterator):  # each period of a schedule reads it
            object.__setattr__(self, "switchable_lines", list(self.switchable_lines))

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], refused: Iterable[str] = ()) -> Options:
        """Options from keyword arguments, for functions that pass them on to many runs."""
        known = {own.name for own in fields(cls)} - {*refused, "rules", "carried"}
        if unknown := sorted(set(settings) - known):
            raise InputError(
                f"{', '.join(unknown)} cannot be set here. Choose from {', '.join(sorted(known))}."
            )
        return cls(**settings)

    @property
    def weight(self) -> float | None:
        """alpha with its default, or None under a budget or a floor."""
        return 0.5 if all(getattr(self, name) is None for name in OBJECTIVES) else self.alpha

    @property
    def scale(self) -> Scale | None:
        """None for a plan that is weighed against its own totals, or not at all."""
        is_known = self.normalize == "event" and "scale" in self.rules
        return Scale(*self.rules["scale"]) if is_known else None

    def risk_budget(self, total: float) -> float | None:
        """The share of the `total` risk that may stay live; None without a budget."""
        allowed, share, scale = self.max_risk, self.max_risk_fraction, self.scale
        if share is not None and scale and scale.peak_risk > total:
            allowed = share * scale.peak_risk
        if allowed is None:
            return share
        return allowed / total if allowed < total else 1.0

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
        found += out_of_range("min_off_hours", self.min_off_hours, 0, 1e9)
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
            "transfer": (self.transfer in (None, *TRANSFERS), '"open" or "closed"'),
            "normalize": (self.normalize in (None, True, False, "event"), 'True, False or "event"'),
            "run_control": (self.run_control in (None, True, False), "True or False"),
            "solver": (isinstance(self.solver, str), 'a solver name such as "highs" or "glpk"'),
            "solver_options": (isinstance(self.solver_options, Mapping | None), "a dict"),
            "customize": (self.customize is None or callable(self.customize), "a function"),
            "progress": (self.progress is None or callable(self.progress), "a function"),
            "executor": (
                isinstance(self.executor, Executor | None),
                "a concurrent.futures.Executor",
            ),
        }
        for name in ("ac_check", "strict_limits", "keep_meshes"):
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
