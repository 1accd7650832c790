"""Many plans at once: the trade-off curve, sweeps and schedules."""
