"""What the default's two Gaussian families have in common: autoregressions, and lines."""
