"""From a matrix of floats to a posterior."""
