"""Tools that read a finished fit."""
