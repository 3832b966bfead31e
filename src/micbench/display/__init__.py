"""How things are shown to a reader: numbers in words, tables, the style of figures, and pages."""
