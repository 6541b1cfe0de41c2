"""Run the tutorial, and save the figure of each step as the picture that follows it."""

import contextlib
import re
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"

if __name__ == "__main__":
    text, names = (DOCS / "tutorial.md").read_text(), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code, picture in re.findall(r"```python\n(.*?)```\s*!\[.*?\]\((.*?)\)", text, re.S):
            exec(code, names)
            names["figure"].savefig(DOCS / picture, dpi=90, pil_kwargs={"quality": 80})
