"""What every layer uses: arrays, checks of arguments, seeds, and the base of users' options."""

from credens.core.arguments import require_choice, require_count, require_positive
from credens.core.arrays import Array, Tensor, blocks, distinct_rows, log_sum
from credens.core.seeds import Stream
from credens.core.specification import Specification
from credens.core.threads import one_thread

__all__ = [
    "Array",
    "Specification",
    "Stream",
    "Tensor",
    "blocks",
    "distinct_rows",
    "log_sum",
    "one_thread",
    "require_choice",
    "require_count",
    "require_positive",
]
