"""OpenDSS feeders in, and plans for them out."""

from pp_shutoff.opendss.reader import from_opendss
from pp_shutoff.opendss.writer import plan_dss

__all__ = ["from_opendss", "plan_dss"]
