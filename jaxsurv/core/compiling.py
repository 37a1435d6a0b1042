"""Compiling functions of data and fits once, whatever the columns are called."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxsurv.core.data import without_labels


def compiled(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` with these static arguments, and with labels removed from any data on the way in."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        jitted = jax.jit(function, static_argnames=static)

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            return jitted(*without_labels(arguments), **keywords)

        return call

    return decorate
