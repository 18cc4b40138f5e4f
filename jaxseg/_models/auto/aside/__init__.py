"""Rows that a cheap code of their own states, so that only the rest need be segmented."""
