"""Searches. They know segment costs and bounds on them, and nothing about any one model."""
