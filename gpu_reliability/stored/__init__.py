"""Results on disk: writing them, reading them back, and adding up shards."""
