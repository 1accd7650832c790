"""Many plans of one kind: the trade-off curve, the threshold rule and sweeps."""
