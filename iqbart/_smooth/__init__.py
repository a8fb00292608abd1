"""Fit the smooth centre: a location and a scale for each row, with their uncertainty."""
