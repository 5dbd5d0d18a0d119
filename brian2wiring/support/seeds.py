"""Explicit seeds. Each use of chance gets a child of its own, so adding one changes no other."""

import numpy as np

from brian2wiring.support.quantities import whole_number

Seed = int | np.random.SeedSequence


def child(seed: Seed, *path: int) -> np.random.SeedSequence:
    """The descendant of ``seed`` at ``path``. Unlike ``spawn``, asking twice gives the same one."""
    if isinstance(seed, np.random.SeedSequence):
        return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *path))
    return np.random.SeedSequence(whole_number(seed, "seed", minimum=0), spawn_key=path)


def generator(seed: Seed, *path: int) -> np.random.Generator:
    """A generator for the descendant of ``seed`` at ``path``."""
    return np.random.default_rng(child(seed, *path))
