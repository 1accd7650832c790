"""Feeding paths: one binary for each route from a root to a block."""
