"""Where fast transforms and conjugate gradients win: `python -m benchmarks.solvers`."""

from functools import partial

import numpy as np

import credens as cr
from benchmarks.measure import print_table, seconds
from credens.data.observe import observe
from credens.inference.newton import find_mode
from credens.models.grid.bases import MatrixBasis
from credens.models.logistic_gp.hsgp import SineBasis, Sines


def gram_matrices() -> None:
    rows = []
    for cells, sines in [(400, 16), (400, 32), (400, 64), (400, 128), (400, 400), (2000, 1000)]:
        fast = SineBasis.of(np.ones((cells, 2)), Sines.reaching(cells, 3.5 / cells, 0.5), sines)
        plain, weights = MatrixBasis(fast.matrix), np.random.default_rng(0).random(cells)
        product, transform = (seconds(partial(basis.gram, weights), 51) for basis in (plain, fast))
        rows.append([cells, sines, f"{product / transform:.1f}"])
    print_table(["cells", "sines", "matrix product / cosine transform"], rows)


def newton_steps() -> None:
    rows = []
    observations = observe(cr.datasets.load("faithful"))[0].merged()
    for length_scale in (1.0, 0.5, 0.35, 0.25, 0.15):
        kernel = cr.kernels.SquaredExponential(magnitude=3, length_scale=length_scale)
        target = cr.LogisticGP(kernel=kernel).bind(
            observations, cr.Grid(48), np.random.default_rng(0)
        )
        maximise = partial(find_mode, target.given(np.empty(0)), target.start)
        direct, iterative = (seconds(partial(maximise, size), 5) for size in (10**6, 0))
        rows.append([target.basis.size, f"{direct / iterative:.1f}"])
    print_table(["coefficients", "Cholesky at every step / conjugate gradients"], rows)


if __name__ == "__main__":
    gram_matrices()
    newton_steps()
