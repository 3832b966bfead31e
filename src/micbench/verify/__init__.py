"""Tests a formulation against enumeration, and shrinks the book on which it fails."""
