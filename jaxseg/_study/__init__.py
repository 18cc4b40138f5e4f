"""Monte Carlo studies: designs by methods by replicates."""
