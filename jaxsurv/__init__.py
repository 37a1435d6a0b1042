"""Survival analysis on JAX: any log-likelihood, fitted to thousands of data sets at once.

Names are imported on first use, so that the command line's `--help` does not wait for JAX.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxsurv.public import *  # noqa: F403

__version__ = "0.1.0"

if "JAX_ENABLE_X64" not in os.environ:
    if "jax" not in sys.modules and os.path.basename(sys.argv[0] if sys.argv else "") == "jaxsurv":
        os.environ["JAX_ENABLE_X64"] = "1"
    else:
        import jax

        jax.config.update("jax_enable_x64", True)


def __getattr__(name: str) -> Any:
    if name in ("datasets", "plots"):
        return importlib.import_module(f"jaxsurv.{name}")
    for module in (
        "core",
        "nonparametric",
        "distributions",
        "fitting",
        "models",
        "inference",
        "montecarlo",
        "io",
    ):
        path = os.path.join(os.path.dirname(__file__), module, "public.py")
        if os.path.exists(path):
            with open(path) as file:
                if f'"{name}"' in file.read():
                    return getattr(importlib.import_module(f"jaxsurv.{module}.public"), name)
    raise AttributeError(f"module 'jaxsurv' has no attribute {name!r}")
