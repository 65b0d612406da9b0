"""The workloads as each peer's own expert would write them. Each returns its number of failures."""
