"""The examples in the README and the manual run as printed."""

import re
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typer.testing import CliRunner

from mgarch_sim.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    text = page.read_text(encoding="utf-8")
    commands = re.findall(r"^(?:\.venv/bin/)?mgarch-sim (.*)$", text, flags=re.MULTILINE)
    return re.findall(r"^```python\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL), commands


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(examples(page))], ids=lambda p: str(p.relative_to(ROOT))
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    code, commands = examples(page)
    if find_spec("skfolio") is None:
        code = [block for block in code if "skfolio" not in block]
    exec(compile("\n".join(code), page.name, "exec"), {})
    plt.close("all")
    for command in commands:
        result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
        assert result.exit_code == 0, result.output
