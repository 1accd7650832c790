"""The improvement step: from a plan that fails its check to good ones that pass."""

from __future__ import annotations

from pp_shutoff.search.relinking import relink
from pp_shutoff.search.shedding import shed
from pp_shutoff.search.verdict import Candidate, Verdict
from pp_shutoff.search.workspace import PeriodSearch


def improve(search: PeriodSearch, failed: Verdict) -> None:
    """Keep what is good in it: first its sound islands, then its ties, then most of its load."""
    search.offer(Candidate(failed.topology.without(search.grid, failed.failing)))
    relink(search, failed.topology)
    if not search.objective.switching_price:  # shedding takes operations
        shed(search, failed)
