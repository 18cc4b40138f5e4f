"""Segments that differ only in level or trend, under noise that they all share."""
