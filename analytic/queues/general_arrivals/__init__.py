"""Queues whose gaps are independent with any law, solved at the arrivals: G/M/m, G/PH/1 and G/G/1."""
