"""OpenDSS feeders: reading one, judging its plans, and writing them as its commands."""

from pp_shutoff.opendss.judge import plan_dss
from pp_shutoff.opendss.read.masters import from_opendss

__all__ = ["from_opendss", "plan_dss"]
