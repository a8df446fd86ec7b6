"""Turns a tree of records and arrays into JSON and flat arrays, and back."""

from collections import defaultdict
from dataclasses import fields
from datetime import date, timedelta
from math import prod
from typing import Any

import numpy as np

from credens.data.arrays import Array
from credens.results.files.records import RECORDS


class Encoder:
    """Records and arrays go into `nodes` once each, after all that they refer to."""

    def __init__(self) -> None:
        self.nodes: list[dict[str, Any]] = []
        self._chunks: dict[str, list[Array]] = defaultdict(list)
        self._seen: dict[int, int] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.datetime64 | date):
            return {"date": str(np.datetime64(value, "us"))}
        if isinstance(value, np.timedelta64 | timedelta):
            return {"microseconds": int(np.timedelta64(value, "us").astype(int))}
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, dict):
            return {"dict": [self.encode([key, item]) for key, item in value.items()]}
        if id(value) not in self._seen:
            node = self._array(value) if isinstance(value, np.ndarray) else self._record(value)
            self._seen[id(value)] = len(self.nodes)
            self.nodes.append(node)
        return {"node": self._seen[id(value)]}

    def arrays(self) -> dict[str, Array]:
        """All arrays of each type, end to end."""
        return {dtype: np.concatenate(chunks) for dtype, chunks in self._chunks.items()}

    def _array(self, array: Array) -> dict[str, Any]:
        # The order in memory decides the order of sums, and so the last digits of results.
        order: Any = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
        stored = "uint8" if array.dtype == bool else array.dtype.name
        start = sum(map(len, self._chunks[stored]))
        self._chunks[stored].append(array.ravel(order).astype(stored, copy=False))
        return {
            "array": stored,
            "dtype": array.dtype.name,
            "start": start,
            "shape": array.shape,
            "order": order,
        }

    def _record(self, record: Any) -> dict[str, Any]:
        name = type(record).__name__
        if name not in RECORDS or RECORDS[name].__module__ != record.__module__:
            raise TypeError(f"A fit that holds a {name} cannot be saved. Use pickle for it.")
        return {
            "record": name,
            "fields": {f.name: self.encode(getattr(record, f.name)) for f in fields(record)},
        }


def decode(root: Any, nodes: list[dict[str, Any]], arrays: dict[str, Array]) -> Any:
    built: list[Any] = []

    def value(item: Any) -> Any:
        match item:
            case list():
                return [value(own) for own in item]
            case {"tuple": items}:
                return tuple(value(items))
            case {"dict": pairs}:
                return dict(value(pairs))
            case {"date": text}:
                return np.datetime64(text)
            case {"microseconds": count}:
                return np.timedelta64(count, "us")
            case {"node": index}:
                return built[index]
        return item

    for node in nodes:
        if "array" in node:
            flat = arrays[node["array"]][node["start"] :][: prod(node["shape"])]
            built.append(flat.astype(node["dtype"]).reshape(node["shape"], order=node["order"]))
        else:
            built.append(
                RECORDS[node["record"]](**{k: value(v) for k, v in node["fields"].items()})
            )
    return value(root)
