"""Reading a field from a file, as people and spreadsheets really save them."""
