"""Example data."""

from importlib.resources import files
from typing import TYPE_CHECKING

from credens.core import require_choice

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load"]

_BUNDLED = ("faithful", "galaxy")


def load(name: str) -> "pd.DataFrame":
    """An example data set, as a data frame.

    Two come with the package. The others are downloaded once, checked against a checksum, and kept
    in the folder that the environment variable `CREDENS_DATA` names, or else in the user's cache.

    "galaxy" (bundled)
        `velocity`, in km/s, of 82 galaxies in the Corona Borealis region. Postman, Huchra and
        Geller (1986), as used by Roeder (1990). From R's MASS, with its misprint in row 78
        corrected from 26690 to 26960.
    "faithful" (bundled)
        The length of 272 `eruptions` of the Old Faithful geyser and the `waiting` time between
        them, in minutes. Härdle (1991); see also Azzalini and Bowman (1990). From R's datasets.
    "enzyme"
        The `activity` of an enzyme that metabolises caffeine, in 245 people. Bechtel et al. (1993).
    "acidity"
        `log_anc`, the log acid-neutralising capacity of 155 Wisconsin lakes. Crawford (1994).
    "slc"
        Sodium-lithium countertransport, `slc`, in 190 people. Dudley et al. (1991); Roeder (1994).
    "suicide"
        86 spells of psychiatric treatment, in `days`. Copas and Fryer (1980).
    "stamps"
        The `thickness`, in mm, of 485 Mexican stamps of 1872. Izenman and Sommer (1988).
    "bcdeter"
        Months to cosmetic deterioration after breast cancer, for 95 patients: `lower`, `upper`
        (NaN if right-censored), `treat` and `censoring`. Beadle et al. (1984).
    "quakes"
        `lat`, `long`, `depth`, `mag` and `stations` of 1,000 earthquakes near Fiji. From the
        Harvard PRIM-H project, by way of R's datasets.
    "oil_train", "oil_valid", "oil_test", "oil_100"
        Twelve simulated measurements of flow in a pipe, and its `label`: 1,000 rows each, and
        Lawrence's sample of 100. Bishop and James (1993).
    "usps_0to4"
        3,000 handwritten digits of 16 × 16 pixels, and their `label`. US Postal Service and CEDAR;
        Hull (1994).
    "twos_train", "twos_test"
        700 and 400 binary images of the digit 2, of 8 × 8 pixels, as used by Lawrence (2005).
    "swiss_roll"
        1,000 synthetic points `x`, `y`, `z`, with their coordinates `u`, `v` on the sheet.
        Tenenbaum, de Silva and Langford (2000).

    Examples
    --------
    >>> import credens as cr
    >>> cr.datasets.load("faithful").shape
    (272, 2)
    """
    import pandas as pd

    from credens.data.datasets.catalogue import CATALOGUE

    require_choice("name", name, (*_BUNDLED, *CATALOGUE))
    if name in CATALOGUE:
        origin, read = CATALOGUE[name]
        return read(origin.fetch())
    with (files("credens.data") / "bundled" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
