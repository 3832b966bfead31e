"""Benchmark harness for day-ahead electricity auctions with minimum income conditions."""
