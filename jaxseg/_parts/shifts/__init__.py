"""Shifts of level alone, abrupt or gradual, which are breaks that cost little."""
