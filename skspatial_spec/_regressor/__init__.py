"""A regressor for tables whose rows lie on a grid, and a splitter for them."""
