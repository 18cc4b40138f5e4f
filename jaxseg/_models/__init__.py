"""The models that users name, with their settings."""
