"""Queues with any arrivals and any service."""
