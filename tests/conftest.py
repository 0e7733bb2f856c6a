"""Settings for every test: one thread a process, a throwaway cache and repeatable property tests."""

import os
import tempfile

import pytest
from hypothesis import settings

# Before NumPy, numba or torch is imported: the tests run in parallel processes, one for each core.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("repeatable")


def pytest_configure(config):
    """No test or doctest touches the checkout's experiment cache. Parallel workers inherit one folder."""
    if not hasattr(config, "workerinput"):
        cache = tempfile.TemporaryDirectory(prefix="dcvar-cache-")
        os.environ["DCVAR_CACHE"] = cache.name
        config.add_cleanup(cache.cleanup)


@pytest.fixture
def browser():
    """Chromium. A machine without it skips these tests, but continuous integration may not."""
    from book import pages

    if not pages.chromium_path() and not os.environ.get("CI"):
        pytest.skip("needs Chromium or Chrome on PATH, or in $CHROMIUM")
    with pages.chromium() as browser:
        yield browser
