"""Refuses JSON and TOML that are nested so deeply that their parsers would overflow the stack."""

import json
import re
from typing import Any

from brian2wiring.errors import InputError

MOST_NESTING = 100
# A string or a comment is matched whole, so that the brackets in it do not count.
_TOKEN = re.compile(r""""(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#.*+|[][{}]""")


def check_nesting(text: str, source: object) -> None:
    """Refuse JSON or TOML with more than `MOST_NESTING` brackets inside one another."""
    depth = 0
    for token in _TOKEN.findall(text):
        depth = max(depth + (token in "[{") - (token in "]}"), 0)
        if depth > MOST_NESTING:
            raise InputError(f"{source} is nested too deeply: the limit is {MOST_NESTING} brackets.")


def parse_json(text: str, source: object) -> Any:
    """The value in JSON text, within the limit of nesting."""
    check_nesting(text, source)
    return json.loads(text)
