"""Read the response: which values it can take, and where each row lies on the working scale."""
