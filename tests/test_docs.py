"""The manual's examples run, its links lead somewhere, and its reference leaves nothing out.

`mkdocs build`, which `.ci/run` also runs, checks the links among the pages of `docs/`.
"""

import doctest
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import segapp
from segapp._cli import arguments
from segapp._gui.actions import commands
from segapp._io.export.formats import ALL_FORMATS

ROOT = Path(__file__).resolve().parents[1]
README, CONTRIBUTING = ROOT / "README.md", ROOT / "CONTRIBUTING.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [README, CONTRIBUTING, *MANUAL]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (segapp, segapp.mrf, segapp.lpbox)
    for name in module.__all__
    if name not in ("mrf", "lpbox")
}
FLAG = r"(?<![\w-])--[a-z][a-z-]*"


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def reference(name):
    return (ROOT / "docs" / "reference" / f"{name}.md").read_text("utf-8")


def section(text, title):
    return text.split(f"\n## {title}\n")[1].split("\n## ")[0]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands_in(entries):
    for entry in filter(None, entries):
        yield from commands_in(entry.entries) if isinstance(entry, commands.Menu) else [entry]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name_of)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in blocks(page, "python"):
        exec(compile(example, page.name, "exec"), namespace)


def test_docstring_examples_run():
    runner = doctest.DocTestRunner()
    for public in PUBLIC.values():
        names = {"np": np, public.__name__: public}
        for test in doctest.DocTestFinder(recurse=False).find(public, globs=names):
            runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0


def test_shell_examples_parse():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    calls = [shlex.split(line)[1:] for line in lines if line.startswith("segapp ")]
    assert {arguments.parse(call).command for call in calls} == {"window", *arguments._COMMANDS}


@pytest.mark.parametrize("command", ["", *arguments._COMMANDS])
def test_the_reference_has_each_flag_under_its_command(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")  # Or the help would break lines at a flag's hyphens.
    with pytest.raises(SystemExit):
        arguments.parse([*command.split(), "--help"])
    flags = set(re.findall(FLAG, capsys.readouterr().out)) - {"--help"}
    described = section(reference("cli"), command or "Opening the window")
    assert set(re.findall(FLAG, described)) == flags


def test_the_reference_has_each_key():
    bound = [command.keys for command in commands_in(commands._MENUS) if command.keys]
    keys = {key.replace("Return", "Enter") for own in bound for key in own.split("; ")}
    text = reference("window")
    assert "Ctrl+Z" in keys
    assert sorted(key for key in keys if f"`{key}`" not in text) == []


def test_the_reference_has_each_public_name():
    assert set(re.findall(r"^::: (\S+)", reference("python"), re.M)) == set(PUBLIC)


def test_the_reference_has_each_export_format():
    cells = " ".join(re.findall(r"^\| (`.*?) \|", section(reference("formats"), "Exports"), re.M))
    assert set(re.findall(r"`(.*?)`", cells)) == set(ALL_FORMATS)


@pytest.mark.parametrize("page", [README, CONTRIBUTING, ROOT / "assets/CREDITS.md"], ids=name_of)
def test_links_outside_the_manual_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = README.read_text("utf-8")
    assert [page for page in MANUAL if f"({name_of(page)})" not in readme] == []


def test_the_entry_points_exist():
    paths = re.findall(r"`((?:_[a-z]+|mrf)/[\w/.]*)`", CONTRIBUTING.read_text("utf-8"))
    assert paths
    assert [path for path in paths if not (ROOT / "segapp" / path).exists()] == []
