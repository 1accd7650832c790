"""A planner's tables and maps: risk, forecasts, operator sheets and load profiles."""
