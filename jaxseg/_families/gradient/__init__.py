"""The search of any likelihood that must be fitted by gradient, on a table of fits."""
