"""Guards against regressions: baselines, and the comparison of two runs."""
