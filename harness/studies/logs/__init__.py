"""Judging a simulator that is not ours, by its log."""
