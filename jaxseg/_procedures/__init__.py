"""How each kind of model gets from a series to its breaks, by asking for searches."""
