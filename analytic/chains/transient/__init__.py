"""The level of a chain at a given time, whether or not the chain is stable."""
