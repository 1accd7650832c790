"""Simulated annealing on radial plans, compiled by Numba."""
