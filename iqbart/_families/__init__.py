"""The kind of response: which values it can take, and its map to the working scale."""
