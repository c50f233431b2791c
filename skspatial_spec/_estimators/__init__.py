"""Thin scikit-learn classes over the ways to fit."""
