import pytest
from PySide6.QtWidgets import QMessageBox

from segapp._gui.shell.window import MainWindow
from tests.gui.driver import User
from tests.gui.scenes import ON_GROUND, ON_LEFT, two_discs


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    """Keeps the tests out of the real settings and data folders."""
    folder = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("SEGAPP_HOME", str(folder))
    return folder


class Questions:
    """Answers the window's questions with `agree`, and notes what was `asked`."""

    def __init__(self):
        self.asked, self.agree = [], True

    def answer(self, box):
        self.asked.append(box.text())
        role = (
            QMessageBox.ButtonRole.AcceptRole if self.agree else QMessageBox.ButtonRole.RejectRole
        )
        next(button for button in box.buttons() if box.buttonRole(button) == role).click()


@pytest.fixture
def questions(monkeypatch):
    questions = Questions()
    monkeypatch.setattr(QMessageBox, "exec", lambda box: questions.answer(box))
    return questions


@pytest.fixture
def new_user(qtbot, questions):
    """Opens one more window each time that it is called."""
    windows = []

    def start(resize=True):
        windows.append(window := MainWindow())
        if resize:
            window.resize(1000, 700)
        window.show()
        qtbot.waitExposed(window)
        return User(window)

    yield start
    questions.agree = True
    for window in windows:
        window.close()
        window.deleteLater()


@pytest.fixture
def user(new_user):
    return new_user()


@pytest.fixture
def window(user):
    return user.window


@pytest.fixture
def photo(tmp_path):
    return two_discs(tmp_path / "discs.png")


@pytest.fixture
def solved(user, photo):
    """A user who has marked the left disc and the ground."""
    user.open(photo)
    user.paint(1, ON_LEFT)
    user.paint(0, ON_GROUND)
    user.settle()
    return user
