"""Parts: the things that all segments of a series may share."""
