"""The test cases of Gorka and Roald."""

from pp_shutoff.inputs.recipes import paper_risk
from pp_shutoff.networks.ieee123 import ieee123_copies

__all__ = ["ieee123_copies", "paper_risk"]
