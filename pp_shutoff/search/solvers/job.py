"""What a solver is given, and what it gives back."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pp_shutoff.model.algebra import Block, Term

Start = Sequence[tuple[Term, float]]
# Called during a solve with the bound so far, and whether the variables hold a new solution.
Listener = Callable[[float, bool], None]


@dataclass(frozen=True)
class Job:
    model: Block
    cost: Term
    scale: float  # the size of the cost: the sum of its coefficients' magnitudes
    gap: float
    start: Start = ()
    kind: str = ""  # "islands" or "switches" for our own models, which have settings that suit them
    to_beat: float | None = None  # a solution that is no better by the gap need not come back


@dataclass(frozen=True)
class Outcome:
    solved: bool  # the model's variables hold a solution
    bound: float = math.inf  # infinite where the model is infeasible
    timed_out: bool = False
