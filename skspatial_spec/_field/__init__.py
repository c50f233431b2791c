"""Taking in what the user passed, once. Only here are pandas and xarray known."""
