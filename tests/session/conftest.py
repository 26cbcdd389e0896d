from tests.gui.conftest import home  # noqa: F401
