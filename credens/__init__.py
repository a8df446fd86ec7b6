"""Probabilistic models that learn the shape of data and say how sure they are."""

from credens.api import density
from credens.data import datasets
from credens.data.grid import Grid
from credens.diagnostics.diagnosis import FitWarning
from credens.inference.laplace import Laplace
from credens.inference.nuts import NUTS
from credens.models import kernels, priors
from credens.models.logistic_gp import LogisticGP
from credens.results.density import Density
from credens.results.violin import violin

__all__ = [
    "NUTS",
    "Density",
    "FitWarning",
    "Grid",
    "Laplace",
    "LogisticGP",
    "datasets",
    "density",
    "kernels",
    "priors",
    "violin",
]
