"""Carrying out a run: the workers, the saved progress, and the record of what was done."""
