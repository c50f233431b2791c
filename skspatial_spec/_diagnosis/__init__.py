"""One call from a field to a ranked, tested set of models, and its report."""
