"""Pictures of results. Only this package knows matplotlib."""
