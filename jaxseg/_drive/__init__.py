"""Runs the work that models ask for, for many series at a time."""
