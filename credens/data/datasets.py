"""Example data."""

from importlib.resources import files
from typing import TYPE_CHECKING

from credens.data.arrays import require_choice

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load"]


def load(name: str) -> "pd.DataFrame":
    """An example data set, as a data frame.

    "galaxy"
        `velocity`, in km/s, of 82 galaxies in the Corona Borealis region. Postman, Huchra and
        Geller (1986), as used by Roeder (1990). From R's MASS, with its misprint in row 78
        corrected from 26690 to 26960.
    "faithful"
        The length of 272 `eruptions` of the Old Faithful geyser and the `waiting` time between
        them, in minutes. Härdle (1991); see also Azzalini and Bowman (1990). From R's datasets.

    Examples
    --------
    >>> import credens as cr
    >>> cr.datasets.load("faithful").shape
    (272, 2)
    """
    import pandas as pd

    require_choice("name", name, ("faithful", "galaxy"))
    with (files("credens.data") / "bundled" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
