import matplotlib
import matplotlib.pyplot as plt
import pytest

import jaxsurv as js

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def units():
    """Failures at 10, 120 and 400; censorings at 5, 40, 80 and 600."""
    table = js.datasets.seven_units()
    return js.survival_data(table["time"], table["failed"], table["x"], names=["x"])


@pytest.fixture(scope="session")
def cox(units):
    return js.fit(js.cox(), units)


@pytest.fixture(scope="session")
def weibull(units):
    return js.fit(js.aft("weibull"), units)


@pytest.fixture(scope="session")
def cells():
    table = js.datasets.batteries()
    return js.survival_data(table["cycles"], table["failed"], table["batch"], names=["batch"])
