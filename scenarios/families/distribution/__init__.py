"""The law of one random time."""
