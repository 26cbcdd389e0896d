import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# Tests of the cache on disk switch it on, in a folder of their own.
os.environ.setdefault("SEGAPP_CACHE_MB", "0")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """PyMaxflow has no wheel for Python 3.14, so there the tests that compare with it skip."""
    try:
        return (yield)
    except ModuleNotFoundError as error:
        if error.name in ("maxflow", "PyMaxflow") and sys.version_info >= (3, 14):
            pytest.skip("PyMaxflow has no wheel for this Python")
        raise


@pytest.fixture(scope="session")
def shared_data():
    """The public benchmark data, which does not ship with the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SEGAPP_DATA", default))
    if not folder.is_dir():
        pytest.skip("the benchmark data is absent; set SEGAPP_DATA to its folder")
    return folder
