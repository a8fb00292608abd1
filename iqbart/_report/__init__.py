"""Describe a finished fit: its summary, its mixing, and the importance of its predictors."""
