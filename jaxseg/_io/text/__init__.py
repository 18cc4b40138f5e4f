"""Text tables: their encodings, delimiters and numbers."""
