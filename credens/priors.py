"""So that `import credens.priors` works, as `import os.path` does."""

import sys

from credens.models import priors

sys.modules[__name__] = priors
