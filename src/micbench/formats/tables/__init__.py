"""Books as tables, in CSV and xlsx."""
