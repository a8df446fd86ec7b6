"""The average that `cr.density` fits unless it is given a model."""

from credens.data.observations import Observations
from credens.models.average import Average
from credens.models.gaussian_mixture import GaussianMixture
from credens.models.logistic_gp import LogisticGP


def default_model(observations: Observations) -> Average:
    return Average([LogisticGP(), GaussianMixture()])
