"""The manual's links lead somewhere, and its Python page is true."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PYTHON_PAGE = (ROOT / "docs" / "python.md").read_text()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        assert not anchor or anchor in anchors(path)


def test_every_public_name_imports():
    rows = re.findall(r"^\| `(emgd[\w.]+)` \| ([^|]+)", PYTHON_PAGE, re.MULTILINE)
    assert rows
    for module, names in rows:
        for name in re.findall(r"\w+", names):
            assert callable(getattr(importlib.import_module(module), name))


def test_the_example_on_arrays_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", PYTHON_PAGE, re.DOTALL)[1], {})
    assert capsys.readouterr().out.startswith("start open")
