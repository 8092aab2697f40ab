"""The values that a model's parameters take: numbers, matrices, laws and arrival processes."""
