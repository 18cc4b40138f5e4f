"""Saved results: one writer, and a reader for each version that was ever written."""
