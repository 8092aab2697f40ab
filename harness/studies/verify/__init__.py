"""Judging a solver that is not ours."""
