"""The code in the README and the manual runs, and their links and commands exist."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import headfem as hf
from headfem.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    found = re.findall(
        rf"(<!-- not run.*\n+)?^```{language}\n((?:.*\n)*?)```", page.read_text(), re.M
    )
    return [code for skipped, code in found if not skipped]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    assert names["hf"] is hf


def test_commands_parse():
    text = "".join(code for page in PAGES for code in blocks(page, "(?:sh|bash|console)"))
    lines = re.findall(r"^(?:\$ |\S*/)?headfem (.*)", text.replace("\\\n", " "), re.M)
    assert len(lines) > 5
    for line in lines:
        command, words = typer.main.get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands") and words[0] in command.commands:
            command = command.commands[words.pop(0)]
        if "--help" not in words:
            command.make_context("headfem", words)  # raises on an unknown or missing option


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_all_that_is_public_and_the_gallery_every_demo():
    reference, gallery = (
        (ROOT / f"docs/{name}.md").read_text() for name in ("reference", "gallery")
    )
    assert [name for name in hf.__all__ if f"`{name}" not in reference] == []
    demos = {path.stem for path in ROOT.glob("demos/*.py")} - {"common", "koshev_cases"}
    assert [name for name in demos if f"{name}." not in gallery] == []
