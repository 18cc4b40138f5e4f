"""The model of straight lines that join."""
