"""What every wrapper does to the model inside it."""

from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.core.model import Data, Model, Params


def without(params: Params, names: Collection[str]) -> Params:
    """The inner model's parameters."""
    return {name: value for name, value in params.items() if name not in names}


def inner_start(model: Model, data: Data, added: Collection[str]) -> Params:
    """The inner model's start, which must be a dict with room for the added names."""
    params = model.init(data)
    if not isinstance(params, dict) or params.keys() & set(added):
        raise ValueError(
            f"To be wrapped, {model!r} must keep its parameters in a dict without {', '.join(added)}."
        )
    return params


def check_unpenalised(model: Model, wrapper: str) -> None:
    """A wrapper that rebuilds the likelihood from the distribution would drop a penalty or a frailty."""
    if model.penalty is not None or model.draw is not None:
        raise ValueError(
            f"{wrapper} must be applied before a penalty or a frailty, as in js.ridge({wrapper}(model), 1)."
        )


def inherited(
    model: Model, added: Callable[[Params], Params], start: Callable[[Data], Params]
) -> dict[str, Any]:
    """The fields that carry over. `added` gives the column numbers of the wrapper's own parameters."""
    inner_columns, inner_boundary, inner_natural = model.columns, model.boundary, model.natural

    def columns(params: Params) -> Params:
        inner = without(params, added(params))
        return (
            inner_columns(inner) if inner_columns else jax.tree.map(lambda a: np.full(np.shape(a), -1), inner)
        ) | added(params)

    def boundary(data: Data) -> Params:
        assert inner_boundary is not None
        return jax.tree.map(lambda leaf: jnp.full_like(leaf, jnp.nan), start(data)) | inner_boundary(data)

    return {
        "faults": model.faults,
        "columns": columns,
        "boundary": inner_boundary and boundary,
        "natural": lambda params: inner_natural(without(params, added(params))) if inner_natural else {},
    }
