"""Readers and writers of order books and clearings."""
