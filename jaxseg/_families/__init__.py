"""Families: what one segment is, what it costs, and how it is fitted."""
