"""A fitted model on one field: what tests, scorers, plots and the diagnosis work with."""
