"""The machinery under the models: spectra, scores, autocovariances and simulation."""
