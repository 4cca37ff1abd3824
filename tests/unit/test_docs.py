"""The manual's references lead somewhere."""

import re

from support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_test_that_the_conformance_page_cites_exists():
    cited = re.findall(r"`(\S+\.py)::(\w+)`", (ROOT / "docs/conformance.md").read_text())
    assert len(cited) > 100
    assert [c for c in cited if f"def {c[1]}(" not in (ROOT / "tests" / c[0]).read_text()] == []


def test_every_link_has_its_file():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text())
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
