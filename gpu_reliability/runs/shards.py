"""Which samples belong to a shard."""

from collections.abc import Mapping
from typing import Any

from gpu_reliability.errors import InputError


def samples_of(index: int, count: int, total: int) -> range:
    return range(index * total // count, (index + 1) * total // count)


def shard_range(options: Mapping[str, Any]) -> range:
    if "seed" not in options:
        raise InputError("shard: give a seed, and the same one to every shard")
    if "samples" not in options:
        raise InputError("shard: give samples, the number for all the shards together")
    if "target_cov" in options:
        raise InputError(
            "shard: a shard does not see the others' counts, so leave out target_cov, in [analysis] too"
        )
    index, count = options["shard"]
    if count > options["samples"]:
        raise InputError(f"shard: {options['samples']:,} samples cannot be split into {count:,} shards")
    return samples_of(index, count, options["samples"])
