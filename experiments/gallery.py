"""The picture in docs/plots.md. `python -m experiments.gallery docs/images` draws it there."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import jaxsurv as js
from experiments.reporting import FIGURES, save_figure
from experiments.tires import tire_data


def main(folder: Path = FIGURES) -> Path:
    """Draw six plots of the epoxy and tire data in one figure."""
    epoxy = js.datasets.epoxy()
    data = js.survival_data(epoxy["minutes"], epoxy["failed"], epoxy["kv"], names=["kV"])
    voltages = [f"{kv} kV" for kv in epoxy["kv"]]
    lognormal, cox = js.fit(js.aft("lognormal"), data), js.fit(js.cox(), data)
    figure, axes = plt.subplots(2, 3, figsize=(13, 7.2), layout="constrained")
    drawn = {
        "survival": js.plots.survival(js.kaplan_meier(data, voltages), until=3000, ax=axes[0, 0]),
        "fitted": js.plots.fitted(lognormal, band=False, ax=axes[0, 1]),
        "probability": js.plots.probability(data, "lognormal", groups=voltages, ax=axes[0, 2]),
        "profile": js.plots.profile(cox, ax=axes[1, 0]),
        "schoenfeld": js.plots.schoenfeld(cox, ax=axes[1, 1]),
        "forest": js.plots.forest(js.fit(js.aft("weibull"), tire_data()), ax=axes[1, 2]),
    }
    for name, ax in drawn.items():
        ax.set_title(f"js.plots.{name}", family="monospace")
    path = save_figure(figure, "plots", folder)
    # A palette keeps the file small enough to live in the repository.
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)
    return path


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
