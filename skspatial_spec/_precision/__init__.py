"""Fitting and prediction by a factor of the covariance of the observed cells."""
