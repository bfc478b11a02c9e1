"""Read a batch from the leased partitions, step the engine, commit."""
