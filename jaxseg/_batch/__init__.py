"""Many series: reading them in chunks, and running the chunks here or on a cluster."""
