"""Markov fluid queues."""
