"""How to search. What to search for is the goal's."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Settings:
    """See `run_shutoff` for the meaning of each field."""

    formulation: str = "auto"
    gamma: float = 1e-6
    customize: Callable[[Any], object] | None = None
    solver: str = "highs"
    solver_options: Mapping[str, Any] | None = None
    mip_gap: float = 1e-4
    ac_check: bool = True
    executor: Executor | None = None

    @property
    def plain(self) -> Settings:
        """For a search that serves another: with our own masters, and fit to be sent to a worker."""
        own = ("solver", "solver_options", "mip_gap", "ac_check")
        return Settings(**{name: getattr(self, name) for name in own})
