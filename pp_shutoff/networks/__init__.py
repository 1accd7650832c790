"""The test cases of Gorka and Roald."""

from pp_shutoff.networks.ieee123 import ieee123_copies
from pp_shutoff.risk.recipes import paper_risk

__all__ = ["ieee123_copies", "paper_risk"]
