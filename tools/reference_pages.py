"""Write the manual's reference from the code: the API, the commands and the gallery."""

import ast
import re
from pathlib import Path

import typer

import headfem as hf
from headfem.cli.main import app

ROOT = Path(__file__).parents[1]


def api():
    yield "# Python API\n\nAll of it is under `import headfem as hf`. Nothing else is public."
    yield "Faults that you can correct raise `HeadFemError`. Notes go to the `headfem` logger."
    names = sorted((name for name in hf.__all__ if name[0] != "_"), key=str.lower)
    for heading, kind in (("Functions", "function"), ("Classes", "class")):
        yield f"## {heading}"
        for name in names:
            if isinstance(getattr(hf, name), type) == (kind == "class"):
                members = "\n   :members:" * (kind == "class")
                yield f"```{{eval-rst}}\n.. auto{kind}:: headfem.{name}{members}\n```"


def commands():
    yield "# Commands\n\nProgress and notes go to standard error, and `-q` keeps the notes alone."
    yield "A fault that you can correct ends with one `error:` line and exit status 2."
    yield from described("headfem", typer.main.get_command(app))


def described(name, command):
    if hasattr(command, "commands"):
        for word, each in command.commands.items():
            yield from described(f"{name} {word}", each)
        return
    yield f"## {name}\n\n{as_text(command.help)}"
    for option in command.params:
        flags = [*option.opts, *option.secondary_opts] if option.opts[0][0] == "-" else []
        usage = f"{', '.join(flags)} {option.metavar or ('' if flags else option.name.upper())}"
        plain = option.default in (None, False) or option.required
        default = "" if plain else f" The default is `{option.default}`."
        yield f"`{usage.strip()}`\n: {as_text(option.help or 'Required.')}{default}"


def as_text(words):
    """Help is plain text, in which Markdown would eat brackets and join two hyphens to a dash."""
    return re.sub(r"--[a-z-]+", r"`\g<0>`", re.sub(r"([*_<\[$])", r"\\\1", words))


def gallery():
    yield "# Gallery\n\nEach script asks one question. `python demos/NAME.py -o DIR` runs it."
    for path in sorted(ROOT.glob("demos/*.py")):
        source = ast.parse(path.read_text())
        if any(getattr(node, "name", "") == "main" for node in source.body):
            question = ast.get_docstring(source).split("\n\n")[0]
            yield f"## {as_text(' '.join(question.split()))}"
            yield f"![{path.stem}](../images/{path.stem}.webp)"
            yield f"```{{literalinclude}} ../../demos/{path.name}\n:caption: demos/{path.name}\n```"


def contributing():
    yield "```{include} ../../CONTRIBUTING.md\n```"


def write_pages(folder):
    folder.mkdir(exist_ok=True)
    for page in (api, commands, gallery, contributing):
        (folder / f"{page.__name__}.md").write_text("\n\n".join(page()) + "\n")
