"""Plans for every period of a wind event."""
