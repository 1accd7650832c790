"""The surrogate: what a set of measures would lose on each day, without a solver or a power flow."""

from pp_shutoff.investment.surrogate.model import Evidence, Surrogate

__all__ = ["Evidence", "Surrogate"]
