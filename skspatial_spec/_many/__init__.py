"""Many fields at once: a row of results for each."""
