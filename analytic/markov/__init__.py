"""Finite Markov chains, given as one matrix."""
