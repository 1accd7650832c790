"""Losses in the search: judging plans with them, and rows that say why a plan fails."""
