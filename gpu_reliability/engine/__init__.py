"""Runs graphs on the random stream: kernels, back ends, clusters and checkpoints."""
