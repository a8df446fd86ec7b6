"""So that `import credens.datasets` works, as `import os.path` does."""

import sys

from credens.data import datasets

sys.modules[__name__] = datasets
