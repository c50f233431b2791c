"""Filling gaps: kriging by blocks and tiles, and the choice of a model on hidden cells."""
