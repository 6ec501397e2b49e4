"""One meaning of `seed`: a whole number, a NumPy Generator, or None for fresh randomness."""

import numpy as np

from mgarch_sim.common.errors import invalid

Seed = int | np.random.Generator | None


def as_generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise invalid(
            "seed", "be a whole number of at least 0, or a NumPy Generator", seed
        ) from None


def split_seed(seed: Seed, count: int) -> list[np.random.SeedSequence]:
    """Independent seeds, each of which gives the same numbers however often it is used."""
    generator = as_generator(seed)
    entropy = seed if isinstance(seed, int | np.integer) else generator.integers(2**63)
    return np.random.SeedSequence(int(entropy)).spawn(count)
