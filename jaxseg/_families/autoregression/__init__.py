"""The piecewise autoregression of Auto-PARM."""
