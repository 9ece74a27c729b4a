"""The README and the pages under docs/, read as GitHub renders them."""

import re
from collections import Counter, defaultdict
from functools import cache

import pytest
from markdown_it import MarkdownIt

from tests.support.rig import ROOT

PAGES = ["README.md", *sorted(str(path.relative_to(ROOT)) for path in (ROOT / "docs").rglob("*.md"))]
DATA_LANGUAGES = {"csv", "json", "properties", "text"}  # a block in any other, or in none, counts as an example


@cache
def _tokens(page):
    return MarkdownIt("commonmark").enable("table").parse((ROOT / page).read_text())


def _with_anchors(page):
    """Each token, after the anchor of the heading above it."""
    tokens, anchor, used = _tokens(page), "", Counter()
    for place, token in enumerate(tokens):
        if token.type == "heading_open":
            title = "".join(part.content for part in tokens[place + 1].children)
            slug = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            anchor = f"{slug}-{used[slug]}" if used[slug] else slug
            used[slug] += 1
        yield anchor, token


def _inline(page):
    return [part for token in _tokens(page) for part in token.children or ()]


def anchors(page):
    return {anchor for anchor, _ in _with_anchors(page)}


def links(page):
    return [target for part in _inline(page) if (target := part.attrGet("href") or part.attrGet("src"))]


def code_spans(page):
    return [part.content for part in _inline(page) if part.type == "code_inline"]


def blocks(page):
    """The section, language and text of each fenced or indented block. A section is named like a link to it."""
    return [
        (f"{page}#{anchor}", token.info.strip(), token.content)
        for anchor, token in _with_anchors(page)
        if token.type in ("fence", "code_block")
    ]


def examples_by_section():
    found = defaultdict(list)
    for page in PAGES:
        for section, language, text in blocks(page):
            if language not in DATA_LANGUAGES:
                found[section].append(text)
    return dict(found)


def runs(*sections):
    """Give a test these sections' blocks as `examples`, and count them as run.

    The test unpacks `examples`, so that it fails when one of its sections gets another block.
    """
    return pytest.mark.parametrize("examples", [sections], indirect=True, ids=[sections[0]])


def swapped(example, swaps):
    """With the test's own addresses, dates and ids. Each must occur, so that no default slips through unchanged."""
    for old, new in swaps.items():
        assert old in example, f"the example no longer has {old!r}:\n{example}"
        example = example.replace(old, str(new))
    return example
