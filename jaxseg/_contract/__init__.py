"""The terms that models, searches and results share."""
