"""Peers in R."""
