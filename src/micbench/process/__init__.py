"""Calls a function under limits in another process. It knows nothing of markets."""
