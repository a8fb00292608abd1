"""From encoded rows to a posterior: the steps of a fit, in order."""
