"""Least squares of one or several channels on regressors and on their own lags."""
