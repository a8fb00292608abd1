"""Run the chains of the trees."""
