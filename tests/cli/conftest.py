import pytest

from segapp._cli import main


@pytest.fixture
def segapp(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SEGAPP_HOME", str(tmp_path / ".home"))

    def run(line, fails=False):
        code = main(line.split())
        out, err = capsys.readouterr()
        assert bool(code) == fails, err
        if fails:
            assert err.splitlines()[-1].startswith("segapp: ")
        return out + err

    return run
