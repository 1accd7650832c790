"""A net made ready for planning: its normal and its present state, and the limits in force."""
