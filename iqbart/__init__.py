"""Implicit quantile BART."""
