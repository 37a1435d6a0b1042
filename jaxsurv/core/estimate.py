"""The two kinds of answer: an estimate with its uncertainty, and a test."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaincc, ndtri

from jaxsurv.core.table import Table, format_cell
from jaxsurv.core.tracing import is_traced


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A value with its standard error and confidence limits: four arrays, or pytrees, of one shape."""

    value: Any
    se: Any
    lower: Any
    upper: Any

    def __repr__(self) -> str:
        fields = vars(self)
        if not is_traced(self) and all(isinstance(v, Array | np.ndarray | float) for v in fields.values()):
            if np.ndim(self.value) == 1 and len(self.value) <= 50:
                return repr(Table(fields))
            if np.ndim(self.value) == 0:
                return f"Estimate({', '.join(f'{k}={format_cell(float(v))}' for k, v in fields.items())})"
        return f"Estimate({', '.join(f'{k}={v!r}' for k, v in fields.items())})"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ChiSquareTest:
    """A test whose `statistic` is chi-square on `df` degrees of freedom under the null, and its `p_value`."""

    statistic: Array
    df: Array
    p_value: Array

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.statistic) or not hasattr(self.statistic, "dtype"):
            return f"ChiSquareTest(statistic={self.statistic!r}, df={self.df!r}, p_value={self.p_value!r})"
        statistic, p_value = format_cell(float(self.statistic)), format_cell(float(self.p_value))
        return f"chi-square {statistic} on {int(self.df)} df, p = {p_value}"


def chi_square_test(statistic: Array, df: Array | int) -> ChiSquareTest:
    """The test with its upper-tail p-value, which is NaN where there are no degrees of freedom."""
    df = jnp.asarray(df)
    p_value = gammaincc(jnp.maximum(df, 1) / 2, jnp.maximum(statistic, 0) / 2)
    return ChiSquareTest(statistic, df, jnp.where(df > 0, p_value, jnp.nan))


def normal_cutoff(level: Any) -> Array:
    """How many standard errors each side make an interval of this confidence level."""
    if not is_traced(level) and not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
    return ndtri(0.5 + level / 2)
