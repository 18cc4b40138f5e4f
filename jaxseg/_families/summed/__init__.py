"""Models that see a segment only through the sums of its statistics."""
