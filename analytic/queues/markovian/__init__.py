"""Queues with Markovian arrivals and service, which are QBDs."""
