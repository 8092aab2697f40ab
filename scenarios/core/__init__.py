"""What every model is made of: its measures, its engines, its answers and its limits."""
