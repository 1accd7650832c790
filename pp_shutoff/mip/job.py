"""What a solver is given, and what it gives back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from pp_shutoff.mip.algebra import Block, Term
from pp_shutoff.support import Array

Start = Sequence[tuple[Term, float]]
PseudoCosts = dict[
    int, Array
]  # the pseudo-costs of earlier solves, by their number of integer columns


class Answer(NamedTuple):
    """What a solver that waits is told."""

    to_beat: float = math.inf
    constraints: Sequence[Term] = ()  # new in the model; only for a job that `is_lazy`
    ends: bool = False


class News(Enum):
    """What the model's variables hold when a solver reports."""

    NOTHING = auto()
    SOLUTION = auto()
    CANDIDATE = auto()  # a solution unless the answer has constraints; the solver waits for that
    FRACTION = auto()  # an optimum of the LP; the answer is due at the next report


Listener = Callable[[float, News], Answer]  # called during a solve, with the bound so far


@dataclass(frozen=True)
class Job:
    model: Block
    cost: Term
    scale: float  # the size of the cost: the sum of its coefficients' magnitudes
    gap: float
    start: Start = ()
    kind: str = ""  # "islands" or "switches" for our own models, which have settings that suit them
    to_beat: float | None = None  # a solution that is no better by the gap need not come back
    is_own_objective: bool = False  # the cost is the search's, so its best plan is the one to beat
    is_lazy: bool = False  # constraints may come during the solve
    goes_first: Sequence[Term] = ()  # the variables to branch on before any other
    memory: PseudoCosts = field(default_factory=dict)
    most_work: float = math.inf  # of our branch and cut; the solve then ends with what it has


@dataclass(frozen=True)
class Outcome:
    solved: bool  # the model's variables hold a solution
    bound: float = math.inf  # infinite where the model is infeasible
    timed_out: bool = False
