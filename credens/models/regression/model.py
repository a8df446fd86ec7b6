"""The options of the default conditional density."""

from dataclasses import dataclass

from credens.models.logistic_gp.model import LogisticGP


@dataclass(frozen=True)
class LocationScale(LogisticGP, saved_as="default"):
    """The logistic GP, for a response that has first been standardised by a smooth trend."""

    flatters_loo = True
