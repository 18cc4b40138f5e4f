"""The dynamic programs that look at every segment."""
