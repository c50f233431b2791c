"""Array arithmetic on a grid: frequencies, lags, tapers and periodograms."""
