"""A saved form as one netCDF file: its arrays as variables in groups, and the rest as JSON."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5netcdf
import h5py
import numpy as np

from credens.core import Array
from credens.storage.atomic import replacing
from credens.storage.form import FORMAT_VERSION, Form, require_readable
from credens.storage.legacy import version_1

FORMAT = "credens"


def write(form: Form, path: str | PathLike[str]) -> None:
    with replacing(path) as staged, h5netcdf.File(staged, "w") as file:
        writer = _Writer(file)
        contents = json.dumps(writer.outline(form, ()))
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            credens_version=version("credens"),
            contents=contents,
            sha256=_checksum(writer.arrays, contents),
        )


def read(path: str | PathLike[str]) -> Form:
    """The saved form in a file of any version."""
    if not Path(path).expanduser().is_file():
        raise FileNotFoundError(f"There is no file {path}. Check its name and folder.")
    damaged = f"{path} is cut short or damaged, or is not a saved fit. Save or copy it again."
    try:
        # h5netcdf would leave a damaged file open.
        with h5py.File(Path(path).expanduser(), "r") as file:
            attrs = {name: _scalar(value) for name, value in file.attrs.items()}
            if str(attrs.get("format")) != FORMAT:
                raise ValueError(
                    f"{path} was not written by a fit's `save`. Try xarray.open_datatree."
                )
            require_readable(attrs["format_version"], attrs.get("credens_version"), path)
            if attrs["format_version"] == 1:
                arrays = {name: file[name][...] for name in file if not name.endswith("_index")}
            else:
                arrays, form = _read_contents(file, attrs["contents"])
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError) as error:
        raise ValueError(damaged) from error
    if attrs.get("sha256") != _checksum(arrays, attrs.get("contents", "")):
        raise ValueError(damaged)
    return version_1.upgraded(arrays) if attrs["format_version"] == 1 else form


class _Writer:
    def __init__(self, file: Any) -> None:
        self.file = file
        self.arrays: dict[str, Array] = {}
        self._written: dict[Any, dict[str, Any]] = {}
        self._sizes: dict[str, int] = {}

    def outline(self, value: Any, path: tuple[str, ...]) -> Any:
        """The value with each array written out, and a reference in its place."""
        match value:
            case np.ndarray():
                return self._array(value, path, [f"{path[-1]}_dim_{k}" for k in range(value.ndim)])
            case {"dims": dims, "values": array}:
                return value | {"values": self._array(array, path, dims)}
            case dict():
                return {key: self.outline(item, (*path, key)) for key, item in value.items()}
            case list():
                names = [_name(item, place) for place, item in enumerate(value)]
                if len(set(names)) < len(names):
                    names = list(map(str, range(len(names))))
                pairs = zip(names, value, strict=True)
                return [self.outline(item, (*path, name)) for name, item in pairs]
        return value

    def _array(self, array: Array, path: tuple[str, ...], dims: list[str]) -> dict[str, Any]:
        # The order in memory decides the order of sums, and so the last digits of results.
        order = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
        if not array.size:
            # To netCDF, a dimension of length zero is unlimited.
            return {"array": None, "shape": array.shape, "dtype": array.dtype.name}
        same = array.__array_interface__["data"], array.shape, array.strides, array.dtype
        if same not in self._written:
            name, stored = "/".join(path), array.astype("u1") if array.dtype == bool else array
            group = self._group(path[:-1])
            dims = [self._dimension(group, *pair) for pair in zip(dims, array.shape, strict=True)]
            # Compressing a small array costs more room than it saves.
            options = {"compression": "gzip", "compression_opts": 1} if array.nbytes > 4096 else {}
            group.create_variable(path[-1], dims, data=stored, **options)
            self.arrays[name] = stored
            self._written[same] = {"array": name, "dtype": array.dtype.name, "order": order}
        return self._written[same]

    def _group(self, path: tuple[str, ...]) -> Any:
        group = self.file
        for name in path:
            group = group[name] if name in group.groups else group.create_group(name)
        return group

    def _dimension(self, group: Any, name: str, size: int) -> str:
        """xarray wants a name to have one length throughout a branch."""
        while self._sizes.setdefault(name, size) != size:
            name = f"{name}_{size}"
        if name not in group.dimensions:
            group.dimensions[name] = size
        return name


def _name(item: Any, place: int) -> str:
    """What a list's item is called in the file: its own name, made safe, or else its place."""
    name = item.get("name") if isinstance(item, dict) else None
    if not name or name in ("row", "draw") or not name[0].isalnum():
        return str(place)
    return quote(name, safe=" ", errors="replace")[:200].strip()


def _read_contents(file: Any, contents: str) -> tuple[dict[str, Array], Form]:
    stored: dict[str, Array] = {}

    @cache
    def variable(name: str, dtype: str, order: Any) -> Array:
        stored[name] = file[name][...]
        return stored[name].astype(dtype, order, copy=False)

    def resolved(node: dict[str, Any]) -> Any:
        if "array" not in node:
            return node
        if node["array"] is None:
            return np.empty(node["shape"], node["dtype"])
        return variable(node["array"], node["dtype"], node["order"])

    return stored, json.loads(contents, object_hook=resolved)


def _scalar(attribute: Any) -> Any:
    """netCDF may store one value as an array, and text as bytes."""
    value = next(iter(np.ravel(attribute).tolist()), None)
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _checksum(arrays: dict[str, Array], contents: str) -> str:
    digest = hashlib.sha256(contents.encode())
    for _, array in sorted(arrays.items()):
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()
