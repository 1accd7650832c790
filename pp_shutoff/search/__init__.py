"""The solver adapter and the search around it."""
