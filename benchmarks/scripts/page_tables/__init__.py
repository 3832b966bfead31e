"""The text that results_page.py puts between the markers of a page."""
