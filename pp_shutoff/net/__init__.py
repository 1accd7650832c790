"""pandapower in and out: a net as the planner's types, and a plan back into it."""
