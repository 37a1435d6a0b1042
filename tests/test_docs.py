import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

from docs.make_api import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if ">>>" in p.read_text("utf-8") and p.name != "api.md"], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8").replace("\n```\n", "\n\n")
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    found = doctest.DocTestRunner(optionflags=flags).run(
        doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    )
    assert (found.failed, found.attempted > 0) == (0, True)


def test_the_readmes_first_example_prints_what_it_says(tmp_path):
    code, output = re.search(
        r"```python\n(.*?)```\s*```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.S
    ).groups()
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([\w./-]+\.\w+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_reference_is_current():
    assert (ROOT / "docs" / "api.md").read_text("utf-8") == reference(), "Run: python docs/make_api.py"
