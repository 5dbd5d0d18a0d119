"""Apostrophes that keep a name from being taken for a formula, a comment, a total or padding."""

import re
from collections.abc import Iterable

TOTAL = re.compile(r"(?:(?:grand|row|col|column|sub)[ _-]?)?(?:totals?|sums?|summe|gesamt|σ|∑):?", re.I)
_RISKY_START = re.compile(rf"'*(?:[=+\-@#\s\0\ufeff\u200b]|\Z|(?:{TOTAL.pattern})\Z)", re.I)
_RISKY_END = re.compile(r"[\s\0\ufeff\u200b\x1a]'*\Z")


def guarded(text: str) -> str:
    """``text`` as it is written to a CSV file. `unguarded` gives it back."""
    return ("'" if _RISKY_START.match(text) else "") + text + ("'" if _RISKY_END.search(text) else "")


def unguarded(texts: Iterable[str]) -> list[str]:
    """``texts`` without the apostrophes that `guarded` adds. All others stay."""
    return [_without_guards(text) if "'" in text else text for text in texts]


def _without_guards(text: str) -> str:
    if text.endswith("'") and _RISKY_END.search(text):
        text = text[:-1]
    return text[1:] if text.startswith("'") and _RISKY_START.match(text) else text
