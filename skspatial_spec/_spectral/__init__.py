"""Fitting by the periodogram, for a batch of fields at once."""
