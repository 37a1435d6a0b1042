import jax
import numpy as np
import pytest

import jaxsurv as js
from tests.reference.awkward import COLUMNS, awkward, close

EPOXY = js.datasets.epoxy()
LOWEST_VOLTAGE = js.survival_data(EPOXY["minutes"][EPOXY["kv"] == 52.5])


@pytest.mark.parametrize(
    ("cuts", "exposure", "events", "difference"),
    [
        (
            [245, 350, 600, 745, 1190, 1225, 1458, 1690, 1805, 3000, 4690],
            [4900, 1891, 4200, 2170, 5605, 385, 2262, 1646, 690, 5425, 5070, 2915],
            [1, 2, 2, 2, 2, 1, 2, 2, 1, 2, 1, 2],
            "4.517e-05",
        ),
        (
            js.equal_width_cuts(LOWEST_VOLTAGE, 12),
            [9624.33, 7261.67, 5193, 2978.33, 2450, 1966.67, 1550, 1550, 1550, 1073.33, 1033.33, 928.33],
            [3, 5, 5, 2, 1, 1, 0, 0, 0, 1, 0, 2],
            "1.239e-04",
        ),
        (
            [298, 575, 742.5, 1100, 1207.5, 1307.5, 1469, 1585, 2127.5, 3845, 5392.5],
            [5855, 4736, 2535, 4560, 1272.5, 1017.5, 1525, 823, 3037.5, 6347.5, 3940, 1510],
            [2, 2, 2, 2, 1, 1, 2, 1, 2, 2, 1, 2],
            "7.451e-05",
        ),
    ],
)
def test_epoxy(cuts, exposure, events, difference):
    table = js.life_table(LOWEST_VOLTAGE, cuts)
    close(table.exposure, exposure, rtol=0, atol=5e-3)
    assert table.events.tolist() == events
    assert table.no_events.tolist() == [count == 0 for count in events]
    assert f"{np.sqrt(np.mean((table.rate - table.grouped_hazard) ** 2)):.3e}" == difference


def test_weights_and_entry_under_vmap():
    time, event, entry, weight = (COLUMNS[name] for name in ("time", "event", "entry", "weight"))

    def table(time):
        return js.life_table(js.survival_data(time, event, entry=entry, weights=weight), [4, 9])

    tables = jax.vmap(table)(np.stack([time, np.where(np.arange(60) == 3, -1.0, time)]))
    for piece, (start, end) in enumerate([(0, 4), (4, 9), (9, time.max())]):
        events = weight @ (event * (time > start) * (time <= end))
        exposure = weight @ np.maximum(np.minimum(time, end) - np.maximum(entry, start), 0)
        at_risk = weight @ ((entry <= start) & (time > start))
        actual = [part[0, piece] for part in (tables.rate, tables.rate_se, tables.grouped_hazard)]
        close(actual, [events / exposure, events**0.5 / exposure, events / at_risk / (end - start)])
    assert np.isnan(tables.rate[1]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.life_table(awkward(), [5, 3]), "3 follows 5"),
        (lambda: js.life_table(awkward(), [0, 3]), "without 0 or inf"),
        (lambda: js.equal_event_cuts(awkward(), 50), "too few or too tied"),
        (lambda: js.equal_width_cuts(awkward(), 0), "at least 1 piece"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
