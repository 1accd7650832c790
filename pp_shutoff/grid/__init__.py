"""The net, checked and read into frozen per-unit arrays."""
