"""Fields, frequency grids, tapers, periodograms and autocovariances."""
