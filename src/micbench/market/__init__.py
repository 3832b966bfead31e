"""What a market is: its order book, its clearings, and the form in which methods see it."""
