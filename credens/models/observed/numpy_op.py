"""NumPy inside a PyTensor graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from credens.core import Array, Tensor


class NumpyOp(Op):  # type: ignore[misc]
    """Arrays that follow from a variable's value, such as the cell that holds each entry.

    Observed values are constants, so this is worked out once, when the model is compiled. It is in
    the graph so that `pm.observe` can put other values in their place.
    """

    def __init__(self, read: Callable[[Array], Sequence[Array]], example: Array) -> None:
        self.read = read
        self.types = [pt.TensorType(x.dtype.name, (None,) * x.ndim) for x in read(example)]

    def make_node(self, value: Tensor) -> Any:
        return Apply(self, [pt.as_tensor(value)], [kind() for kind in self.types])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, array in zip(outputs, self.read(inputs[0]), strict=True):
            output[0] = np.array(array, order="C")
