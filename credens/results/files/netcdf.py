"""A result as one netCDF file."""

import hashlib
import json
from collections.abc import Callable
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from credens.data.arrays import Array
from credens.results.conditional import ConditionalDensity
from credens.results.density import Density
from credens.results.embedding import Embedding
from credens.results.files.atomic import replacing
from credens.results.files.encoding import Encoder, decode
from credens.results.result import Result

FORMAT, FORMAT_VERSION = "credens", 1
RESULTS: dict[str, Any] = {kind.__name__: kind for kind in (Density, ConditionalDensity, Embedding)}
# For each old version, what changes its structure and arrays, in place, into the next version's.
MIGRATIONS: dict[int, Callable[[dict[str, Any], dict[str, Array]], None]] = {}


def save(result: Result, path: str | PathLike[str]) -> None:
    encoder = Encoder()
    arguments = encoder.encode(list(result._arguments()))
    structure = {"result": type(result).__name__, "arguments": arguments, "nodes": encoder.nodes}
    arrays = encoder.arrays() | {"structure": np.frombuffer(json.dumps(structure).encode(), "u1")}
    with replacing(path) as staged, h5netcdf.File(staged, "w") as file:
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            credens_version=version("credens"),
            sha256=_checksum(arrays),
        )
        for name, array in arrays.items():
            file.dimensions[f"{name}_index"] = len(array)
            file.create_variable(
                name, (f"{name}_index",), data=array, compression="gzip", compression_opts=1
            )


def load(path: str | PathLike[str]) -> Any:
    if not Path(path).expanduser().is_file():
        raise FileNotFoundError(f"There is no file {path}. Check its name and folder.")
    damaged = f"{path} is cut short or damaged, or is not a saved fit. Save or copy it again."
    try:
        # h5netcdf would leave a damaged file open.
        with h5py.File(Path(path).expanduser(), "r") as file:
            attrs = {name: _scalar(value) for name, value in file.attrs.items()}
            _check_format(attrs, path)
            arrays = {name: file[name][...] for name in file if not name.endswith("_index")}
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(damaged) from error
    if attrs.get("sha256") != _checksum(arrays):
        raise ValueError(damaged)
    structure = json.loads(arrays.pop("structure").tobytes())
    for old in range(int(attrs["format_version"]), FORMAT_VERSION):
        MIGRATIONS[old](structure, arrays)
    try:
        return RESULTS[structure["result"]](
            *decode(structure["arguments"], structure["nodes"], arrays)
        )
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"{path} holds something that this credens does not know. Upgrade it."
        ) from error


def _scalar(attribute: Any) -> Any:
    """netCDF may store one value as an array, and text as bytes."""
    value = next(iter(np.ravel(attribute).tolist()), None)
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _check_format(attrs: dict[str, Any], path: str | PathLike[str]) -> None:
    if str(attrs.get("format")) != FORMAT:
        raise ValueError(f"{path} was not written by a fit's `save`. Try xarray.open_datatree.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {attrs['format_version']}, which is newer than this "
            f"credens can read. Upgrade to credens {attrs.get('credens_version')} or later."
        )


def _checksum(arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256()
    for _, array in sorted(arrays.items()):
        digest.update(array.astype(array.dtype.newbyteorder("<"), copy=False).data)
    return digest.hexdigest()
