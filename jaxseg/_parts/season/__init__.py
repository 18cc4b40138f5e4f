"""A season that all segments share."""
