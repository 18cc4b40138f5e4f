"""What a search returns to the user."""
