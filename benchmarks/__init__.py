"""Benchmarks and accuracy studies. docs/benchmarks.md has the commands and the figures."""
