"""The market as sparse linear programs, for settle and the search's relaxations."""
