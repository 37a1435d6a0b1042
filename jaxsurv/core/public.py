from jaxsurv.core.build_data import interval_data, survival_data
from jaxsurv.core.data import SurvivalData
from jaxsurv.core.estimate import ChiSquareTest, Estimate
from jaxsurv.core.fit import Fit
from jaxsurv.core.model import Model, Workspace
from jaxsurv.core.status import FitWarning, Status
from jaxsurv.core.table import Table

__all__ = [
    "ChiSquareTest",
    "Estimate",
    "Fit",
    "FitWarning",
    "Model",
    "Status",
    "SurvivalData",
    "Table",
    "Workspace",
    "interval_data",
    "survival_data",
]
