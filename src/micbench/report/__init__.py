"""From run records to findings, tables and figures."""
