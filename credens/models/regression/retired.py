"""The default conditional density in files of format 1. No new fit makes one."""

from dataclasses import dataclass

from credens.models.logistic_gp.model import LogisticGP


@dataclass(frozen=True)
class LocationScale(LogisticGP, saved_as="default"):
    """The logistic GP, for a response that had first been standardised by a smooth trend."""

    refits = False
    sees_rows = False

    def _described(self) -> str:
        return "LogisticGP(), as the default of an earlier release"
