"""Whittle estimators: one batched optimiser, with thin classes over it."""
