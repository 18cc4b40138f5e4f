"""Segments that differ in the rate of events, counts or amounts."""
