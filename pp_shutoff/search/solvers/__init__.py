"""One way to call any solver: a job in, a solution and a bound out."""

from pp_shutoff.search.solvers.adapter import Solver
from pp_shutoff.search.solvers.job import Answer, Job, Memory, News, Start

__all__ = ["Answer", "Job", "Memory", "News", "Solver", "Start"]
