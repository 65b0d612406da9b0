"""Which samples belong to a shard."""

from gpu_reliability.errors import InputError
from gpu_reliability.options import Sampling


def samples_of(index: int, count: int, total: int) -> range:
    return range(index * total // count, (index + 1) * total // count)


def shard_range(sampling: Sampling) -> range:
    if sampling.samples is None:
        raise InputError("shard: give samples, the number for all the shards together")
    if sampling.target_cov:
        raise InputError(
            "shard: a shard does not see the others' counts, so leave out target_cov, in [analysis] too"
        )
    index, count = sampling.shard or (0, 1)
    if count > sampling.samples:
        raise InputError(f"shard: {sampling.samples:,} samples cannot be split into {count:,} shards")
    return samples_of(index, count, sampling.samples)
