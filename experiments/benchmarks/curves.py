"""Kaplan-Meier and the log-rank test on a million rows, beside R's `survfit` and `survdiff`.

Run `python -m experiments.benchmarks.curves`. It needs `Rscript` with the survival package. Both sides start
from columns in memory, and each time is the best of three.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import jaxsurv as js

TIMES = np.array([0.1, 0.5, 1.0, 2.0])
REPEATS = 3

# Ties are exact in jaxsurv, so the times are rounded more coarsely than R's rule for nearly equal ones.
R_SCRIPT = f"""
library(survival)
arguments <- commandArgs(TRUE)
columns <- matrix(readBin(arguments[1], "double", 3 * as.numeric(arguments[2])), ncol = 3)
time <- columns[, 1]; event <- columns[, 2]; group <- as.integer(columns[, 3])
report <- function(work) {{
  seconds <- Inf
  for (i in 1:{REPEATS}) seconds <- min(seconds, system.time(answer <- work())[["elapsed"]])
  cat(sprintf("%.17g", c(seconds, answer)), "\\n")
}}
report(function() {{
  fit <- survfit(Surv(time, event) ~ 1)
  at <- findInterval(c({", ".join(map(str, TIMES))}), fit$time)
  c(fit$surv[at], fit$lower[at])
}})
report(function() survdiff(Surv(time, event) ~ group)$chisq)
"""


def draw(rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, events and two groups, with a third of the rows censored."""
    rng = np.random.default_rng(1)
    group = rng.integers(0, 2, rows)
    life, censoring = rng.exponential(1 + 0.01 * group), rng.exponential(2, rows)
    return np.minimum(life, censoring).round(6), life <= censoring, group


def from_r(columns: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    """For each task, R's seconds followed by its answer."""
    if shutil.which("Rscript") is None:
        raise SystemExit("This benchmark needs Rscript, with the survival package.")
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder) / "columns.bin", Path(folder) / "curves.R"
        np.array(columns, float).tofile(data)
        script.write_text(R_SCRIPT)
        command = ["Rscript", str(script), str(data), str(columns[0].size)]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [np.array(line.split(), float) for line in output.splitlines()]


def timed(work: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def main(rows: int = 1_000_000) -> js.Table:
    """Check that the answers agree, then print and return the seconds."""
    times, event, group = draw(rows)

    def curve() -> np.ndarray:
        survival = js.kaplan_meier(js.survival_data(times, event)).survival(TIMES)
        return np.concatenate([survival.value, survival.lower])

    def test() -> np.ndarray:
        return np.asarray(js.logrank(js.survival_data(times, event), group).statistic)

    results = []
    for work, (r_seconds, *r_answer) in zip((curve, test), from_r((times, event, group)), strict=True):
        first, answer = timed(work)
        np.testing.assert_allclose(answer, r_answer, rtol=1e-6)
        warm = min(timed(work)[0] for _ in range(REPEATS))
        results.append([r_seconds, warm, first - warm, r_seconds / warm])
    headings = ("R (s)", "warm (s)", "compiling (s)", "times faster")
    table = js.Table(
        {"task": ["Kaplan-Meier", "log-rank"], **dict(zip(headings, np.transpose(results), strict=True))},
        title=f"{rows:,} rows",
        notes=["The answers agree with R's to 1e-6."],
    )
    print(table)
    return table


if __name__ == "__main__":
    main()
