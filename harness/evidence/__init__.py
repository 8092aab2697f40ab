"""From computed values and simulated intervals to verdicts."""
