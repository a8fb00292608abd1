"""Fit the centre: a smooth location and scale for each row, with group terms and a local part."""
