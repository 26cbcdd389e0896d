import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def script(monkeypatch):
    """Imports a file of packaging/, which is a folder of scripts and not a package."""
    monkeypatch.syspath_prepend(ROOT / "packaging")
    return importlib.import_module
