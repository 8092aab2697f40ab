"""Queues whose jobs give up waiting."""
