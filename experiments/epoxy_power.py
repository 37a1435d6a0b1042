"""The real size and power of the test of equal betas, on the epoxy design: 60 failures in ten pieces."""

from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxsurv as js
from experiments.epoxy import VOLTAGE_CUTS as CUTS
from experiments.reporting import FIGURES, save_figure, show

FALLS = [0.0, 0.25, 0.5, 0.75, 1.0, 1.5]


def main(folder: Path = FIGURES, replicates: int = 10_000) -> js.Table:
    epoxy = js.datasets.epoxy()
    x = epoxy["kv"] - 52.5
    fitted = jax.device_get(js.fit(js.piecewise(CUTS), js.survival_data(epoxy["minutes"], x=x)).params)

    def replicate(key: jax.Array, fall: float) -> dict[str, Any]:
        """Beta falls evenly over the pieces. The hazard at the middle voltage stays as fitted."""
        change = fall * np.linspace(0.5, -0.5, len(CUTS) + 1)
        truth = {"log_rate": fitted["log_rate"] - 2.5 * change, "beta": (fitted["beta"] + change)[:, None]}
        test = js.equal_betas_test(js.simulate(key, js.piecewise(CUTS, varying=True), truth, x), CUTS)
        return {"statistic": test.statistic, "p": test.p_value}

    results = js.run_study(replicate, replicates=replicates, seed=4, scenarios={"fall": FALLS}).results
    rejected = np.mean(results["p"] < 0.05, axis=1)
    cutoff = np.nanquantile(results["p"][0], 0.05)
    columns = {
        "fall in beta": FALLS,
        "rejected at 5%": rejected,
        "mcse": np.sqrt(rejected * (1 - rejected) / replicates),
        "at a real size of 5%": np.mean(results["p"] < cutoff, axis=1),
        "no test": np.isnan(results["p"]).sum(axis=1),
    }
    notes = [f"The first row is the size. A real size of 5% needs p < {cutoff:.3f}."]
    show(
        table := js.Table(
            columns, title=f"The test of equal betas, {replicates:,} replicates a row", notes=notes
        )
    )

    _, ax = plt.subplots(layout="constrained")
    ax.plot(FALLS, rejected, "o-", label="p < 0.05")
    ax.plot(FALLS, columns["at a real size of 5%"], "s--", label=f"p < {cutoff:.3f}, a real size of 5%")
    ax.axhline(0.05, color="grey", linewidth=0.8)
    ax.set(
        xlabel="Fall in beta from the first piece to the last, per kV", ylabel="Share rejected", ylim=(0, 1)
    )
    ax.legend()
    save_figure(ax, "epoxy_power", folder)
    return table


if __name__ == "__main__":
    main()
