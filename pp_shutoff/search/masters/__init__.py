"""The masters of the search for one period. Each is a generator of proposals."""
