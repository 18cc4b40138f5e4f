"""Shifts of level under autoregressive noise that all segments share."""
