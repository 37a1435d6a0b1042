"""Settings for the tests and for the examples in docstrings."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace.update(js=js, jax=jax, jnp=jnp, np=np)
