"""The market itself: order books, clearings, settle, the referee and presolve."""
