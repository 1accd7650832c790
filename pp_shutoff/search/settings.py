"""How to search. What to search for is the goal's."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from pp_shutoff.network import Network
from pp_shutoff.support import thresholds


@dataclass(frozen=True)
class Settings:
    """See `run_shutoff` for the meaning of each field."""

    formulation: str = "auto"
    gamma: float = 1e-6
    customize: Callable[[Any], object] | None = None
    solver: str = "highs"
    solver_options: Mapping[str, Any] | None = None
    mip_gap: float | None = None
    ac_check: bool = True
    executor: Executor | None = None

    @property
    def gap(self) -> float:
        """At which a plan counts as optimal."""
        return thresholds.PROVEN_GAP if self.mip_gap is None else self.mip_gap

    def enough_gap(self, network: Network) -> float:
        """Within which a search that has stopped gaining ends."""
        is_left_to_itself = self.mip_gap is None and self.formulation == "auto"
        return thresholds.ENOUGH_GAP * (is_left_to_itself and not network.is_small)

    @property
    def plain(self) -> Settings:
        """For a search that serves another: with our own masters, and fit to be sent to a worker."""
        own = ("solver", "solver_options", "mip_gap", "ac_check")
        return Settings(**{name: getattr(self, name) for name in own})
