"""The manual's Python examples run and print what it shows, its links hold, and its index is whole."""

import re

import pytest

from support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE_AND_OUTPUT = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
EXAMPLES = [
    pytest.param(code, shown, id=f"{page.stem}-{number}")
    for page in PAGES
    if not page.name.startswith("first-")  # the walk-throughs have a test of their own
    for number, (code, shown) in enumerate(CODE_AND_OUTPUT.findall(page.read_text("utf-8")), 1)
]


@pytest.mark.parametrize(("code", "shown"), EXAMPLES)
def test_example_prints_its_result(code, shown, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "example"})
    printed = capsys.readouterr().out
    assert printed and "did not balance" not in printed
    for line in shown.splitlines():
        assert " ".join(line.split()) in " ".join(printed.split()), printed


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    listed = re.findall(r"\]\(([\w-]+\.md)\)", index.read_text("utf-8"))
    assert {index.name, *listed} == {page.name for page in PAGES}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
