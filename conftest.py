"""Settings for the tests and the docstrings' examples alike."""

import os

# Without this, set before SciPy is imported, scikit-learn skips one of its estimator checks.
os.environ["SCIPY_ARRAY_API"] = "1"

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

plt.switch_backend("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))


def _fail_if_skipped(report):
    # pytest reports an expected failure as skipped too. Those are strict, so they may stand.
    if report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"A skipped test counts as a failure: {report.longrepr}"
    return report
