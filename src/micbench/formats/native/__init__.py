"""Books and clearings as JSON."""
