"""What import-linter cannot see. The layers themselves are in pyproject.toml."""

import re

from support import ROOT

SOURCES = [path for package in ("parfde", "shell_ops") for path in (ROOT / package).rglob("*.py")]


def test_only_the_top_of_the_package_imports_by_name():
    """Nothing imports from there, so it can close no circle."""
    by_name = [path for path in SOURCES if re.search(r"import_module|__import__", path.read_text())]
    assert by_name == [ROOT / "parfde/__init__.py"]


def test_observers_see_neither_a_mesh_nor_a_history():
    text = "".join(path.read_text() for path in (ROOT / "parfde/job").glob("*.py"))
    assert not re.findall(r"run\.(?:system|mesh|history|_)\w*", text)


def test_every_package_says_what_lives_there():
    assert [p for p in SOURCES if p.name == "__init__.py" and not p.read_text().startswith('"""')] == []
