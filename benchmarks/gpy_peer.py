"""GPy's GP-LVM, run by an interpreter of its own: `python gpy_peer.py IN OUT INDUCING`."""

import sys
import time

import GPy
import numpy as np

rows, inducing = np.load(sys.argv[1]), int(sys.argv[3])
rows -= rows.mean(axis=0)
np.random.seed(0)  # noqa: NPY002 (GPy draws from the global generator)
start = time.process_time()
if inducing:
    model = GPy.models.SparseGPLVM(rows, 2, num_inducing=inducing)
else:
    model = GPy.models.GPLVM(rows, 2)
model.optimize()
print(time.process_time() - start)
np.save(sys.argv[2], np.asarray(model.X))
