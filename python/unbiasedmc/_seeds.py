"""The random keys of a run, from its `rng` argument."""

import numbers
import random
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

RNG: TypeAlias = (
    int | str | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None
)
Key: TypeAlias = tuple[int, int]


def seed_from(rng: object) -> int:
    """Return the integer that replays a run. A generator is advanced, as in SciPy."""
    if rng is None:
        rng = np.random.SeedSequence()
    if isinstance(rng, np.random.SeedSequence):
        return int.from_bytes(rng.generate_state(4).astype("<u4").tobytes(), "little")
    if isinstance(rng, np.random.BitGenerator | np.random.Generator):
        return int.from_bytes(np.random.default_rng(rng).bytes(16), "little")
    if isinstance(rng, str) and re.fullmatch("0x[0-9a-fA-F]+", rng):
        return int(rng, 16)
    if isinstance(rng, bool) or not isinstance(rng, numbers.Integral):
        raise TypeError(
            'rng must be an int, its text in hexadecimal such as "0x2a", a SeedSequence, a '
            f"BitGenerator or a Generator, not {rng!r}"
        )
    if int(rng) < 0:
        raise ValueError(f"rng must not be negative, but is {rng}")
    return int(rng)


def derived_seed(seed: int) -> int:
    """Return the seed of a run whose draws must be independent of this seed's."""
    return seed_from(np.random.SeedSequence(seed).spawn(1)[0])


def policy_keys(seed: int) -> Iterator[Key]:
    """Yield keys for the paths that fit and judge an exercise policy, which no run uses."""
    for index in count():
        words = np.random.SeedSequence(seed, spawn_key=(1, index)).generate_state(2, np.uint64)
        yield int(words[0]), int(words[1])


def setup_rng(seed: int) -> np.random.Generator:
    """Return the generator that sets a problem up for a run, whose numbers no run uses."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))


def key_from(rng: np.random.Generator) -> Key:
    """Return a key for the core's own random numbers."""
    first, second = rng.integers(2**64, size=2, dtype=np.uint64).tolist()
    return first, second


def global_random_state() -> tuple[object, object]:
    """Return what changes when anything draws from `np.random`'s or `random`'s own generator."""
    return _plain(np.random.get_state(legacy=False)), random.getstate()  # noqa: NPY002


def _plain(state: object) -> object:
    """Return a generator's state in a form that == compares."""
    if isinstance(state, dict):
        return list(map(_plain, state.values()))
    return state.tobytes() if isinstance(state, np.ndarray) else state


class Keys(NamedTuple):
    """Independent keys for the paths of a run, for its level counts, and for its two pilots."""

    paths: Key
    counts: Key
    pilot: Key
    quasi_pilot: Key

    @classmethod
    @lru_cache(maxsize=1)  # a run asks several times
    def of(cls, seed: int, restarts: int = 0) -> "Keys":
        """Return the keys that a seed stands for, after a number of fresh starts."""
        words = np.random.SeedSequence(seed).generate_state(8 * (restarts + 1), np.uint64)
        words = words[-8:].reshape(4, 2)
        return cls(*((a, b) for a, b in words.tolist()))
