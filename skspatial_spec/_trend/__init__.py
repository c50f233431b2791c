"""The trend: its terms, how to remove it from a batch, and what an earlier step has removed."""
