"""The table of numbers at risk beneath a survival plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsurv.nonparametric.kaplan_meier import StepCurve
from jaxsurv.plots.canvas import LITERAL, make_room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points, so that the table keeps its shape on axes of any size.
_LINE_HEIGHT, _BELOW_AXIS = 12, 42
_LONGEST_NAME_BESIDE = 14


def _has_names_above(names: Sequence[str]) -> bool:
    return max(map(len, names)) > _LONGEST_NAME_BESIDE


def table_height(names: Sequence[str]) -> float:
    """The inches that a table with these rows takes."""
    return (1 + len(names) * (1 + _has_names_above(names))) * _LINE_HEIGHT / 72 if names else 0.0


def draw_table(ax: Axes, rows: Sequence[tuple[str, StepCurve, Any]], times: Any) -> None:
    """Write each (name, curve, colour)'s numbers under the ticks, which move to `times` if given."""
    from matplotlib.ticker import MaxNLocator

    low, high = ax.get_xlim()
    ticks = np.atleast_1d(
        MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high) if times is None else times
    )
    if times is not None and not np.all((ticks >= 0) & (ticks < np.inf)):
        raise ValueError(f"at_risk must be True, False or finite times from 0 on; got {ticks.tolist()}.")
    ticks = ticks[(ticks >= low) & (ticks <= high)] if times is None else ticks
    ax.set_xticks(ticks)

    def write(text: str, line: int, *, at: float | None = None, shift: float = 0, **style: Any) -> None:
        ax.annotate(
            text,
            (0 if at is None else at, 0),
            xycoords=("axes fraction" if at is None else "data", "axes fraction"),
            xytext=(shift, -_BELOW_AXIS - line * _LINE_HEIGHT),
            textcoords="offset points",
            fontsize="small",
            va="center",
            **LITERAL,
            **style,
        )

    counts = [
        [f"{round(n, 1):,.10g}" for n in np.asarray(curve.at_risk(ticks)).tolist()] for _, curve, _ in rows
    ]
    # The first count is centred on the left edge of the axes, and the names must clear it.
    overhang = 3 * max(len(row[0]) for row in counts) if ticks.size else 0
    is_above = _has_names_above([name for name, _, _ in rows])
    write("Number at risk", 0, shift=-overhang, ha="left", fontweight="bold")
    for index, ((name, _, colour), row) in enumerate(zip(rows, counts, strict=True)):
        line = (index + 1) * (1 + is_above)
        if name and is_above:
            write(name, line - 1, shift=-overhang, ha="left", color=colour)
        elif name:
            write(name, line, shift=-overhang - 16, ha="right", color=colour)
        for time, count in zip(ticks, row, strict=True):
            write(count, line, at=time, ha="center", color=colour)
    make_room(ax)
