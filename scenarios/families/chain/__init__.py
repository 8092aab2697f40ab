"""Chains on levels and phases."""
