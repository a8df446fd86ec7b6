"""Where each downloadable data set comes from, and how to read it."""

import io
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from credens.core import Array
from credens.data.datasets.origin import Origin

ENZYME = Origin(
    "cran/multimode",
    "b8844d5bbbbf270711d14e8a79ff0d876d975792",
    "data/enzyme.RData",
    "159e3994a5fc003bc758b57711aeaf2fe905cee20fb406d19ac4d3ce66d148df",
)
ACIDITY = Origin(
    "cran/multimode",
    "b8844d5bbbbf270711d14e8a79ff0d876d975792",
    "data/acidity.RData",
    "36e9b0bae9fd0772107fdb2ffe491a5ecc2355d178111e62a1b84e8bf39e5d75",
)
SLC = Origin(
    "cran/BSDA",
    "da672d72aaaf9bd00941ec1026a10ee3c7618377",
    "data/Slc.rda",
    "1ccba0e1c8e221eba62e95d7b8b75ba640b29d198716773b5a4a788628b58e66",
)
SUICIDE = Origin(
    "cran/JOPS",
    "3fb308d0cd7f04e4e1195abe60fa5b9aa41bfbf7",
    "data/Suicide.rda",
    "f9222f0cdbcc85ebdf2674524b229c17359c56b9dd03856ce7e3086f7ce9d708",
)
STAMPS = Origin(
    "cran/multimode",
    "b8844d5bbbbf270711d14e8a79ff0d876d975792",
    "data/stamps.RData",
    "5bca0bb123017a35abccb2dc71dc91012e4fc507a118f2092cd96b0223154962",
)
BCDETER = Origin(
    "vincentarelbundock/Rdatasets",
    "1dcc2bf5f955cc1224a3e1307256e1fe86b68dae",
    "csv/KMsurv/bcdeter.csv",
    "f01f9529daff6aeb1855cc611ed1af32c7164c28b5b2260744fe60c4d157249a",
)
QUAKES = Origin(
    "vincentarelbundock/Rdatasets",
    "1dcc2bf5f955cc1224a3e1307256e1fe86b68dae",
    "csv/datasets/quakes.csv",
    "d674b6fb1a18dd004d44a987713f8d44b1ebe0a206f18a5f505e169c7f683926",
)
OIL = Origin(
    "SheffieldML/GPmat",
    "4b5914a38ecbad9fb7a13a3392970bfc28c9d911",
    "datasets/data/3Class.mat",
    "438abaf3c12f16e6181caddfb96020bdc4a1947e078471d36e48cb9253a0bd7a",
)
OIL_100 = Origin(
    "SheffieldML/GPc",
    "01242d9f43b1231de194d56c09e9b1cd100c9404",
    "examples/oilTrain100.svml",
    "d285f65c65d913e536e08dcfc4dff3d98f24630ae45c3845f2619f27c06c2a65",
)
DIGITS = Origin(
    "lawrennd/gplvm",
    "673f7ebb51cb399b5ec7457f450fb45a1faaa804",
    "downloadFiles/vrs2p01/matfiles.zip",
    "69fc20977d915dd097093df6ab519d966f88018d5d9d3f7d8f332746e1702346",
)
SWISS_ROLL = Origin(
    "SheffieldML/GPmat",
    "4b5914a38ecbad9fb7a13a3392970bfc28c9d911",
    "datasets/data/swiss_roll_data.mat",
    "cba9de7548f8d7c23cfdeacd23587a8825c06366da8817e030abe3666063a849",
)


def _r_vector(column: str, path: Path) -> pd.DataFrame:
    import rdata

    # The file holds a vector, or a table of one column, whose R classes do not matter here.
    stored = rdata.parser.parse_file(path).object.value[0].value
    values = stored[0].value if isinstance(stored, list) else stored
    return pd.DataFrame({column: np.array(values, dtype=float)})


def _r_table(path: Path) -> pd.DataFrame:
    return pd.read_csv(path).drop(columns="rownames")


def _bcdeter(path: Path) -> pd.DataFrame:
    table = _r_table(path)
    kinds = [table["upper"].isna(), table["lower"] == 0, table["lower"] == table["upper"]]
    return table.assign(censoring=np.select(kinds, ["right", "left", "exact"], "interval"))


def _numbered(values: Array, template: str, **labels: Array) -> pd.DataFrame:
    columns = {template.format(j + 1): column for j, column in enumerate(values.T)}
    return pd.DataFrame(columns | labels)


def _oil(part: str, path: Path) -> pd.DataFrame:
    arrays = scipy.io.loadmat(path)
    return _numbered(
        arrays[f"Data{part}"].astype(float), "x{}", label=arrays[f"Data{part}Lbls"].argmax(axis=1)
    )


def _oil_100(path: Path) -> pd.DataFrame:
    from sklearn.datasets import load_svmlight_file

    values, labels = load_svmlight_file(path)
    return _numbered(values.toarray(), "x{}", label=labels.astype(int) - 1)


def _zipped(name: str, path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        return scipy.io.loadmat(io.BytesIO(archive.read(f"GPLVM2p01/{name}.mat")))


def _usps(path: Path) -> pd.DataFrame:
    arrays = _zipped("usps_train", path)
    labels = arrays["ALL_T"].ravel().astype(int)
    rows = np.concatenate([np.flatnonzero(labels == digit)[:600] for digit in range(5)])
    return _numbered(arrays["ALL_DATA"][rows], "p{:03}", label=labels[rows])


def _twos(name: str, path: Path) -> pd.DataFrame:
    return _numbered(_zipped(name, path)["a"].astype(int), "p{:02}")


def _swiss_roll(path: Path) -> pd.DataFrame:
    arrays = scipy.io.loadmat(path)
    return pd.DataFrame(
        np.vstack([arrays["X_data"], arrays["Y_data"]]).T[:1000], columns=list("xyzuv")
    )


CATALOGUE: dict[str, tuple[Origin, Callable[[Path], pd.DataFrame]]] = {
    "enzyme": (ENZYME, partial(_r_vector, "activity")),
    "acidity": (ACIDITY, partial(_r_vector, "log_anc")),
    "slc": (SLC, partial(_r_vector, "slc")),
    "suicide": (SUICIDE, partial(_r_vector, "days")),
    "stamps": (STAMPS, partial(_r_vector, "thickness")),
    "bcdeter": (BCDETER, _bcdeter),
    "quakes": (QUAKES, _r_table),
    "oil_train": (OIL, partial(_oil, "Trn")),
    "oil_valid": (OIL, partial(_oil, "Vdn")),
    "oil_test": (OIL, partial(_oil, "Tst")),
    "oil_100": (OIL_100, _oil_100),
    "usps_0to4": (DIGITS, _usps),
    "twos_train": (DIGITS, partial(_twos, "twos")),
    "twos_test": (DIGITS, partial(_twos, "twoTest")),
    "swiss_roll": (SWISS_ROLL, _swiss_roll),
}
