"""Files, text, numbers and grids of cells: what the readers of all formats share."""
