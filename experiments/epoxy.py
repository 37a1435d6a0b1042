"""Piecewise exponential models of Stone's life test of epoxy insulation.

The analysis is that of M. Craiu, E. C. Cipu and L. Pânzar, "Hazard based models and covariates". Like the
paper, it treats all 60 times as failures. The references are from R's survival 3.5.3.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import jaxsurv as js
from experiments.reporting import FIGURES, Comparison, compare, compare_columns, save_figure

LOWEST_KV = 52.5
VOLTAGE_CUTS = (174, 234, 288, 348, 408, 498, 546, 745, 1000)
CUTS_AT_FAILURES = (245, 350, 600, 745, 1190, 1225, 1458, 1690, 1805, 3000, 4690)
CUTS_BETWEEN_FAILURES = (298, 575, 742.5, 1100, 1207.5, 1307.5, 1469, 1585, 2127.5, 3845, 5392.5)

# For each way to cut: the exposures and the events.
KNOWN = {
    "Cuts at failures": (
        "4900 1891 4200 2170 5605 385 2262 1646 690 5425 5070 2915",
        "1 2 2 2 2 1 2 2 1 2 1 2",
    ),
    "Equal pieces": (
        "9624.33 7261.67 5193 2978.33 2450 1966.67 1550 1550 1550 1073.33 1033.33 928.33",
        "3 5 5 2 1 1 0 0 0 1 0 2",
    ),
    "Cuts between failures": (
        "5855 4736 2535 4560 1272.5 1017.5 1525 823 3037.5 6347.5 3940 1510",
        "2 2 2 2 1 1 2 1 2 2 1 2",
    ),
}


def three_ways_to_cut(data: js.SurvivalData, folder: Path) -> Comparison:
    """Events over exposure in each piece, against the grouped Nelson-Aalen rate."""
    all_cuts = (CUTS_AT_FAILURES, js.equal_width_cuts(data, 12), CUTS_BETWEEN_FAILURES)
    figure, axes = plt.subplots(3, figsize=(7, 7), sharex=True, sharey=True, layout="constrained")
    comparison: Comparison = {}
    distances = []
    for ax, cuts, (title, (exposures, events)) in zip(axes, all_cuts, KNOWN.items(), strict=True):
        table = js.life_table(data, cuts)
        ends = [f"{end:.6g}" for end in table.end.tolist()]
        empty = [end for end, flag in zip(ends, table.no_events.tolist(), strict=True) if flag]
        notes = [f"Flagged, with rate 0: the pieces that end at {', '.join(empty)}."] if empty else []
        columns = {"exposure": (table.exposure, exposures), "events": (table.events, events)}
        comparison |= compare_columns(title, "piece ends", ends, columns, notes=notes)
        distances.append(np.sqrt(np.mean(np.square(table.rate - table.grouped_hazard))))
        edges = np.append(0, table.end)
        ax.stairs(table.rate, edges, baseline=None, linewidth=1.5, label="Events / exposure")
        ax.stairs(table.grouped_hazard, edges, baseline=None, linestyle="--", label="Grouped Nelson-Aalen")
        ax.set(title=title, ylabel="Failures a minute")
    axes[0].legend()
    axes[-1].set_xlabel(f"Minutes at {LOWEST_KV} kV")
    save_figure(figure, "epoxy_pieces", folder)
    references = [("4.517e-05",), ("1.239e-04", "4.52e-05"), ("7.451e-05",)]
    rows = {name: (ours, *known) for name, ours, known in zip(KNOWN, distances, references, strict=True)}
    notes = [
        "For equal pieces the paper repeats its first figure.",
        "It also prints one time as 148, where its own exposures need the 1458 used here.",
    ]
    return comparison | compare("Root-mean-square difference of the two rates", rows, notes=notes)


def smooth_hazards(data: js.SurvivalData, folder: Path) -> None:
    """The paper's three estimates of the hazard, and the mean residual life that each implies."""
    curves = {
        "Piecewise": js.predict(js.fit(js.piecewise(CUTS_AT_FAILURES), data)),
        "Cubic B-spline": js.predict(js.fit(js.spline_hazard(js.spline_knots(data)), data)),
    }
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    js.plots.hazard(curves | {"Kernel-smoothed": js.nelson_aalen(data)}, band=False, ax=left)
    times = np.linspace(0, 6000, 121)
    for name, curve in (curves | {"Kaplan-Meier": js.kaplan_meier(data)}).items():
        right.plot(times, curve.mean_residual_life(times).value, label=name)
    right.set(xlabel="Minutes", ylabel="Mean residual life, minutes", ylim=0)
    right.legend(fontsize="small")
    left.set(xlabel="Minutes", ylabel="Failures a minute")
    figure.suptitle(f"Epoxy insulation at {LOWEST_KV} kV")
    save_figure(figure, "epoxy_hazards", folder)


def voltage(data: js.SurvivalData, folder: Path) -> Comparison:
    """The effect of a kilovolt, and whether it is the same in every piece."""
    one, each = (js.fit(js.piecewise(VOLTAGE_CUTS, varying=varying), data) for varying in (False, True))
    test = js.equal_betas_test(data, VOLTAGE_CUTS)
    pieces = [f"{a} to {b}" for a, b in zip((0, *VOLTAGE_CUTS), (*VOLTAGE_CUTS, "inf"), strict=True)]
    ax = js.plots.forest(each)
    ax.set_yticks(range(len(pieces)), pieces)
    ax.set(ylabel="Minutes", title="Hazard ratio for one more kV, piece by piece")
    save_figure(ax, "epoxy_betas", folder)
    rows = {
        "one beta": (one.params["beta"], "0.315867", "-0.3794"),
        "one beta, se": (one.se["beta"], "0.075115"),
        "one beta, log-likelihood": (one.loglik, "-460.22879"),
        "a beta for each piece, log-likelihood": (each.loglik, "-456.86736"),
        "equal betas, statistic": (test.statistic, "6.72286"),
        "equal betas, df": (test.df, "9"),
        "equal betas, p": (test.p_value, "0.66595"),
        "Cox, Breslow ties": (js.fit(js.cox(ties="breslow"), data).params["beta"], "0.311431", "-0.3985"),
        "Cox, Efron ties": (js.fit(js.cox(), data).params["beta"], "0.311819"),
    }
    notes = [
        "The paper's negative values would mean that a higher voltage lengthens life. Its data give neither,",
        "with all rows or the two higher voltages, censored or not. Its conclusion holds: the models agree.",
    ]
    known = "0.206497 0.336047 0.119529 0.377158 0.220363 0.315101 0.704455 0.249633 0.966491 0.279191"
    return compare(f"Effect of kV - {LOWEST_KV}", rows, notes=notes) | compare_columns(
        "A beta for each piece",
        "minutes",
        pieces,
        {"beta": (each.params["beta"], known)},
        notes=["The paper's own values rest on 38 events, not 60, and its data do not give them."],
    )


def main(folder: Path = FIGURES) -> Comparison:
    """Print the tables, draw the figures, and return every number with its reference."""
    epoxy = js.datasets.epoxy()
    lowest = js.survival_data(epoxy["minutes"][epoxy["kv"] == LOWEST_KV])
    everything = js.survival_data(epoxy["minutes"], x=epoxy["kv"] - LOWEST_KV, names=["kV"])
    comparison = three_ways_to_cut(lowest, folder)
    smooth_hazards(lowest, folder)
    return comparison | voltage(everything, folder)


if __name__ == "__main__":
    main()
