"""Built-in models are made once for each set of arguments, and can be made again from a saved recipe."""

import copyreg
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from jaxsurv.core.model import Model, Recipe

# The names and keywords are stored in saved fits, so they must stay readable in every later release.
BUILDERS: dict[str, Callable[..., Model]] = {}


def builder(name: str) -> Callable[[Callable[..., Model]], Callable[..., Model]]:
    """Register a function from hashable keyword arguments to a model.

    Equal arguments then give the very same model, which is what lets `jit` reuse compiled code. A model can
    be saved if its arguments are strings, numbers, None, other such models, or tuples of these.
    """

    def register(build: Callable[..., Model]) -> Callable[..., Model]:
        @functools.cache
        def cached(recipe: Recipe) -> Model:
            return dataclasses.replace(build(**dict(recipe.arguments)), recipe=recipe)

        @functools.wraps(build)
        def construct(**arguments: Any) -> Model:
            return cached(Recipe(name, tuple(sorted(arguments.items()))))

        BUILDERS[name] = construct
        return construct

    return register


def _rebuild(recipe: Recipe) -> Model:
    return BUILDERS[recipe.constructor](**dict(recipe.arguments))


def _reduce(model: Model) -> tuple[Any, ...]:
    """A built-in model travels to another process as its recipe, to share the compiled code there."""
    if model.recipe is not None and _rebuild(model.recipe) == model:
        return _rebuild, (model.recipe,)
    return functools.partial(Model, **vars(model)), ()


copyreg.pickle(Model, _reduce)
