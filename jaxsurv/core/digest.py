"""What is kept of the data when their rows are not."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxsurv.core.baseline import StepBaseline
from jaxsurv.core.data import Labels, SurvivalData


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class DataDigest:
    """Stands in for `fit.data` in a fit that was saved without its rows.

    Attributes:
        rows: How many rows had positive weight.
        events: How many of those ended in failure.
        baseline: The model's baseline at the estimate, product-limit form included, if it has one.
        covariates: The number of columns of `x`.
        options: The optional fields that the data had.
        labels: The data's labels.
    """

    rows: Any
    events: Any
    baseline: StepBaseline | None
    covariates: int = dataclasses.field(metadata={"static": True})
    options: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    labels: Labels = dataclasses.field(metadata={"static": True})

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns of `x`."""
        return self.labels.column_names(self.covariates)


def count_rows(data: SurvivalData | DataDigest) -> tuple[Any, Any]:
    """How many rows are present, and how many of them ended in failure. Weights other than 0 do not count."""
    if isinstance(data, DataDigest):
        return data.rows, data.events
    present = np.ones(data.time.shape, bool) if data.weights is None else data.weights != 0
    return present.sum(axis=-1), (data.failed & present).sum(axis=-1)
