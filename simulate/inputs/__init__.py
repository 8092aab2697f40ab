"""What drives a simulation: random times, streams of arrivals, and tables of rates."""
