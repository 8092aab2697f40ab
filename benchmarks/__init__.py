"""Timings beside the peers. Run `python -m benchmarks`, or name some of the suites."""
