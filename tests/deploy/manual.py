"""The commands and settings in docs/deployment.md, so that the tests run what a reader would."""

import re

from tests.support.needs import ROOT

_PARTS = re.compile(r"^#+ ([^\n]+)$|^```\w*\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(heading):
    """The fenced blocks between this heading and the next."""
    found, under = [], None
    for title, block in _PARTS.findall((ROOT / "docs/deployment.md").read_text()):
        under = title or under
        if block and under == heading:
            found.append(block)
    return found


def edited(text, changes):
    """Each text to be replaced must be there, so that a test cannot drift from its source."""
    for old, new in changes.items():
        assert old in text, f"{old!r} is not in:\n{text}"
        text = text.replace(old, str(new))
    return text
