"""What is recorded along a path, and the ratios of totals that estimate each kind of measure."""
