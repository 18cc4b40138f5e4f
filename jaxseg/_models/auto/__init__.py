"""The default model, which chooses how to describe a series by code length."""
