"""Choose the working scale, fit the smooth centre on it, and weigh that against trees alone."""
