"""From a formula and tidy columns to a matrix of floats."""
