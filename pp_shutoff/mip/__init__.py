"""One way to call any solver: a Pyomo model in, a solution and a bound out. It knows no grid."""

from pp_shutoff.mip.adapter import Solver
from pp_shutoff.mip.algebra import SOLVER_SCALE, Block, Term, constraint, dot
from pp_shutoff.mip.job import Answer, Job, News, PseudoCosts, Start

__all__ = [
    "SOLVER_SCALE",
    "Answer",
    "Block",
    "Job",
    "News",
    "PseudoCosts",
    "Solver",
    "Start",
    "Term",
    "constraint",
    "dot",
]
