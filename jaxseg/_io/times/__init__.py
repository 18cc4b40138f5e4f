"""Dates and other labels of time, as files spell them."""
