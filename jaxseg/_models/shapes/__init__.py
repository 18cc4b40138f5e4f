"""Waveforms that repeat, described by where each window finds its nearest neighbours."""
