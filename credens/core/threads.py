"""Holds BLAS to one thread."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    """Our matrices are small, and NumPy's and SciPy's thread pools would fight over the cores.

    One thread also makes a seeded result independent of the number of cores.
    """
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    # Finding the libraries takes milliseconds, which is long beside a fit.
    return ThreadpoolController()
