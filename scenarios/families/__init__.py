"""The kinds of model. Each has its measures, and joins an analytic form to the simulations."""
