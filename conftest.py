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


# Most of the suite's time is compiling, so LLVM optimises only for the tests that vouch for the compiled
# code.
_OPTIMISED = (
    "test_against_r",
    "test_fast_paths",
    "test_many",
    "test_float32",
    "test_reproducibility",
    "test_docs",
)


def pytest_runtest_setup(item: pytest.Item) -> None:
    jax.config.update("jax_disable_most_optimizations", item.path.stem not in _OPTIMISED)
