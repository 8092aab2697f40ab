"""Output analysis: from a run's totals to confidence intervals."""
