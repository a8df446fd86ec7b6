"""So that `import credens.kernels` works, as `import os.path` does."""

import sys

from credens.models import kernels

sys.modules[__name__] = kernels
