"""Chains that move only one level at a time in one direction: M/G/1-type and G/M/1-type."""
