# SPDX-License-Identifier: BSD-2-Clause
"""The manual's links lead somewhere, and the source files that it names exist."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *(ROOT / "docs").rglob("*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        yield (page.parent / path).resolve() if path else page, anchor


def test_links_lead_to_pages_and_headings():
    broken = [(page.name, target.name, anchor) for page in PAGES for target, anchor in links(page)
              if not target.exists() or anchor and anchor not in anchors(target)]
    assert not broken


def test_the_readme_lists_every_page():
    assert not set(PAGES[1:]) - {target for target, _ in links(PAGES[0])}


def test_named_sources_exist():
    sources = [str(path) for folder in ("bpf", "shared", "tests", "tools", "user", "docs")
               for path in (ROOT / folder).rglob("*.[ch]")]
    missing = [(page.name, name) for page in PAGES
               for name in re.findall(r"`([\w./]+\.[ch])`", page.read_text())
               if not any(source.endswith("/" + name) for source in sources)]
    assert not missing
