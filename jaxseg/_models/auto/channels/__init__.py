"""The default for several channels, whose breaks pay only for what they change."""
