"""What the experiments share: tables of our numbers beside known ones, and saving figures."""

from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import jaxsurv as js

FIGURES = Path("figures")


class Check(NamedTuple):
    """Our number and the known one, which is kept as text so that its last printed digit is known."""

    ours: float
    reference: str

    @property
    def agrees(self) -> bool:
        """Whether ours rounds to the reference."""
        return abs(self.ours - float(self.reference)) <= 0.5 * 10.0 ** self._last_place()

    @property
    def printed(self) -> str:
        """Ours, to the digits of the reference."""
        if "e" in self.reference:
            return f"{self.ours:.{len(Decimal(self.reference).as_tuple().digits) - 1}e}"
        return f"{self.ours:.{-self._last_place()}f}"

    def _last_place(self) -> int:
        return int(Decimal(self.reference).as_tuple().exponent)


Comparison = dict[str, Check]


def compare(title: str, rows: Mapping[str, tuple[Any, ...]], *, notes: Sequence[str] = ()) -> Comparison:
    """Print rows of (ours, reference), with a third entry where the source prints something else."""
    checks = {name: Check(np.asarray(ours, float).item(), known) for name, (ours, known, *_) in rows.items()}
    columns = {
        "quantity": list(checks),
        "ours": [check.printed for check in checks.values()],
        "reference": [check.reference for check in checks.values()],
        "agrees": [check.agrees for check in checks.values()],
    }
    if any(len(row) > 2 for row in rows.values()):
        columns["the source prints"] = [row[2] if len(row) > 2 else "" for row in rows.values()]
    show(js.Table(columns, title=title, notes=notes))
    return {f"{title}: {name}": check for name, check in checks.items()}


def compare_columns(
    title: str,
    heading: str,
    labels: Collection[Any],
    columns: Mapping[str, tuple[Any, str]],
    *,
    notes: Sequence[str] = (),
) -> Comparison:
    """Print columns of (our values, the references with spaces between), one row for each label."""
    table: dict[str, Any] = {heading: [str(label) for label in labels]}
    comparison: Comparison = {}
    agrees = np.ones(len(labels), bool)
    for name, (ours, known) in columns.items():
        checks = [Check(*pair) for pair in zip(np.ravel(ours).tolist(), known.split(), strict=True)]
        table[name] = [check.printed for check in checks]
        table[f"reference {name}"] = known.split()
        agrees &= [check.agrees for check in checks]
        comparison |= {f"{title}: {name}, {label}": c for label, c in zip(labels, checks, strict=True)}
    show(js.Table(table | {"agrees": agrees}, title=title, notes=notes))
    return comparison


def show(result: Any) -> None:
    """Print a table, or anything that prints as one, and a blank line."""
    print(result, end="\n\n")


def save_figure(axes: Any, name: str, folder: Path = FIGURES) -> Path:
    """Save the figure of these axes, or this figure, as `folder/name.png`, and close it."""
    figure = np.ravel(axes)[0].figure
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.png"
    figure.savefig(path, dpi=130)
    plt.close(figure)
    print(f"Saved {path}")
    return path
