"""Books and option chains in CSV files, read as they were exported."""
