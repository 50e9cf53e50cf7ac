"""The README and the manual are complete, and their examples run."""

import re
import sys
from pathlib import Path

import pytest

from parfde.cli.commands import COMMANDS
from parfde.formulas.operations import FUNCTIONS
from parfde.plan.options import RUN_OPTIONS
from parfde.problem.files import EXAMPLES
from parfde.problem.keys import KEYS

from support import ROOT, python

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"sh", "python"} & dict(blocks(page)).keys()],
    ids=lambda page: page.name,
)
def test_examples_run(here, page):
    for name in ("run_mpi.sh", ".venv"):
        (here / name).symlink_to(ROOT / name)
    for kind, text in blocks(page):
        if named := re.match(r"# (\S+\.\w+)\n", text):
            (here / named[1]).write_text(text)
        elif kind in ("sh", "python", "toml"):
            if kind == "sh":
                shell = ["bash", "-ec", f'export PATH="{Path(sys.executable).parent}:$PATH"\n{text}']
                text = f"import os; os.execvp('bash', {shell!r})"
            done = python("-c", text, seconds=180)
            assert (done.returncode, "warning" in done.stderr) == (0, False), text + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_references_are_complete():
    def missing(names, *pages):
        text = "".join((ROOT / "docs" / page).read_text() for page in pages)
        return [name for name in names if not re.search(rf"[` ]{name}\b", text)]

    functions = [name for name in FUNCTIONS if not name.startswith("arc")]
    own = [name for command in COMMANDS.values() for name in command.options]
    assert missing([*KEYS, *EXAMPLES, *functions], "keys.md") == []
    assert (
        missing(
            [f"-{name}" for name in (*RUN_OPTIONS, *own)],
            "options.md",
            "studies.md",
            "paper.md",
            "fitting.md",
        )
        == []
    )
