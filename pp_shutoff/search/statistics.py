"""Figures on the search for the main objective, for the result."""

from __future__ import annotations

from dataclasses import dataclass, field

from pp_shutoff.model.build import ModelSize


@dataclass
class Statistics:
    model_size: ModelSize = field(default_factory=ModelSize)
    rounds: int = 0
    loops: int = 0
