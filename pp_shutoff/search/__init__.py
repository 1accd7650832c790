"""The search for a plan. Start at `loop.py`; docs/search.md explains the method."""
