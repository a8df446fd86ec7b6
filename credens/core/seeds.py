"""The independent streams of random numbers that one seed gives."""

from enum import IntEnum, unique

import numpy as np


@unique
class Stream(IntEnum):
    """Each use has its own, so none shifts another's numbers. The values fix seeded results."""

    POSTERIOR = 0  # also subsamples of these draws, for a plot or an effect
    IMPUTATION = 1
    BINDING = 2  # searches that a model makes before any engine runs
    AVERAGING = 3
    REPLICATES = 4
    ADEQUACY = 5  # the one sample by which margins are both corrected and then checked
    LOO_PIT = 6
    RELEVANCE = 7
    EXPORT = 8
    ADOPTION = 9

    def generator(self, seed: int, *substream: int) -> np.random.Generator:
        return np.random.default_rng([seed, self.value, *substream])
