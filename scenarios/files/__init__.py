"""Readers of text, matrices and traces. They know nothing of models."""
