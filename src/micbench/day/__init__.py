"""A cleared day: its tables, the accounts of its orders, what-ifs, explanations and its picture."""
