"""Finds the table in a file, and the series in the table."""
