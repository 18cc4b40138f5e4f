"""Straight lines that join, under autoregressive noise."""
