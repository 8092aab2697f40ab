"""Work beside `run`: judging another's solver, reproducing the texts, and calibrating the testbench."""
