"""The compiled engines. They run some hundred times faster than the SimPy twins."""
