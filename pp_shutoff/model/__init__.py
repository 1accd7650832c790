"""The mathematics, in Pyomo."""
