"""The arguments of a run, and their checks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

from pp_shutoff.errors import InputError, out_of_range
from pp_shutoff.network.goal import AIMS, CAPS, Scale
from pp_shutoff.search.settings import Settings

FORMULATIONS = ("auto", "parent_child", "abstract_parent_child", "naive_loop", "iterative_loop")
STARTS = ("normal", "present")
TRANSFERS = ("open", "closed")
MAX_PERIODS, MAX_PAST_PERIODS, MAX_CREWS = 1000, 5000, 500
OF_CREWS = ("crews", "patrol_kmh", "travel_kmh", "operation_minutes", "daylight")
DAYLIGHT, ALL_DAY = ("07:00", "18:00"), ("00:00", "24:00")
NO_RISK_GOAL = "no risk goal"  # among the rules of a plan that only the weather has asked for

Lines: TypeAlias = str | Iterable[int | str | bool]  # indices and names, or a mask


class _LeftOut:
    def __repr__(self) -> str:
        return "<as before>"


LEFT_OUT: Any = _LeftOut()  # the default of an argument that carries over from the plan before


@dataclass(frozen=True)
class Options(Settings):
    """See `run_shutoff` for the meaning of each field."""

    alpha: float | None = None
    max_risk: float | None = None
    max_risk_fraction: float | None = None
    min_load_fraction: float | None = None
    max_operations: int | None = None
    max_manual_operations: int | None = None
    risk: Any = "wildfire_risk"
    normalize: bool | str | None = None
    time_limit_s: float = 300.0
    switchable_lines: Lines | None = None
    min_vm_pu: float = 0.9
    max_vm_pu: float = 1.1
    strict_limits: bool = False
    keep_meshes: bool = False
    run_control: bool | None = None
    start: str | None = None
    transfer: str | None = None
    min_off_hours: float = 0.0
    crews: int | list[dict[str, Any]] | None = None  # as `inputs.crews` leaves them, and `daylight`
    patrol_kmh: float | None = None
    travel_kmh: float = 40.0
    operation_minutes: float = 5.0
    daylight: Sequence[str] = DAYLIGHT
    progress: Callable[[Any], object] | None = None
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
    def aims(self) -> dict[str, Any]:
        """The fields of a `Goal` that the arguments give."""
        is_known = self.normalize == "event" and "scale" in self.rules
        return {name: getattr(self, name) for name in (*AIMS, *CAPS, "transfer")} | {
            "alpha": 1 if NO_RISK_GOAL in self.rules else self.alpha,
            "normalize": self.normalize is not False,
            "scale": Scale(*self.rules["scale"]) if is_known else None,
        }

    def problems(self) -> list[str]:
        given = [name for name in AIMS if getattr(self, name) is not None]
        found = [
            text
            for name in given
            for text in out_of_range(
                name, getattr(self, name), 0, math.inf if name == "max_risk" else 1
            )
        ]
        if len(given) > 1:
            found.append(f"{' and '.join(given)} exclude each other. Give only one of them.")
        found += out_of_range("mip_gap", self.gap, 0, 1)
        found += out_of_range("min_off_hours", self.min_off_hours, 0, 1e9)
        found += out_of_range("gamma", self.gamma, 0, 1e9)
        found += out_of_range("time_limit_s", self.time_limit_s, 1e-9, math.inf)
        band = out_of_range("min_vm_pu", self.min_vm_pu, 0.01, 2)
        band += out_of_range("max_vm_pu", self.max_vm_pu, 0.01, 2)
        if not band and self.min_vm_pu >= self.max_vm_pu:
            band.append("min_vm_pu is not below max_vm_pu. Swap them or widen the band.")
        for name in (name for name in CAPS if getattr(self, name) is not None):
            found += out_of_range(name, getattr(self, name), 0, 1e9, whole=True)
        if self.run_control is True and self.ac_check is False:
            found.append("run_control needs ac_check, since controllers act in the AC power flow.")
        return found + band + self._crew_problems() + self._wrong_kinds()

    def _crew_problems(self) -> list[str]:
        found = out_of_range("travel_kmh=", self.travel_kmh, 1e-9, math.inf)
        found += out_of_range("operation_minutes=", self.operation_minutes, 0, 600)
        if self.patrol_kmh is not None:
            found += out_of_range("patrol_kmh=", self.patrol_kmh, 1e-9, math.inf)
        if not isinstance(self.crews, list | None):
            found += out_of_range("crews=", self.crews, 1, MAX_CREWS, whole=True)
        return found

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
