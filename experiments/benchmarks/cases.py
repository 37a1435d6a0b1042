"""The data sets that every contender fits."""

from typing import NamedTuple

import numpy as np

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]


class Case(NamedTuple):
    """`count` data sets of n rows and p covariates, for the model "cox" or "weibull"."""

    model: str
    n: int
    p: int
    count: int

    @property
    def label(self) -> str:
        return f"{self.model.capitalize()}, n = {self.n:,}, p = {self.p}"


SIZES = [(34, 4, 32_768), (200, 5, 8192), (2000, 10, 512), (1_000_000, 10, 1)]
CASES = [
    *(Case(model, *size) for model in ("cox", "weibull") for size in SIZES),
    Case("cox", 100_000, 100, 1),
]


def draw(count: int, n: int, p: int, seed: int = 0) -> Arrays:
    """Unsorted times, events and normal covariates: Weibull lifetimes, about 30% of them censored."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, n, p))
    life = rng.weibull(1.5, (count, n)) * np.exp(x @ np.linspace(-1, 1, p) / np.sqrt(p))
    end = rng.exponential(2.7, (count, n))
    return np.minimum(life, end), life <= end, x
