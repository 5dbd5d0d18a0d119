"""The ways in which a column says whether a synapse excites or inhibits."""

import numpy as np

from brian2wiring.formats.connectomes.headers import bare_words
from brian2wiring.formats.tabular import Columns
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.numbers import MISSING
from brian2wiring.support.arrays import FloatArray

#: A synapse whose current reverses below this many mV inhibits.
INHIBITS_BELOW_MV = -50
_EXCITES = ("excitatory", "excitation", "excite", "excites", "exc", "ex", "excitatoryneuron", "epsp")
_INHIBITS = ("inhibitory", "inhibition", "inhibit", "inhibits", "inh", "inhibitoryneuron", "ipsp")
#: These are signs under any header.
_WORDS = dict.fromkeys(_EXCITES, 1) | dict.fromkeys(_INHIBITS, -1)
#: These are signs under a header that says so, or where a column has one of each.
_MARKS = dict.fromkeys(("+", "e", "pos", "positive", "plus"), 1)
_MARKS |= dict.fromkeys(("-", "i", "in", "neg", "negative", "minus"), -1)
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), 1) | dict.fromkeys(("false", "f", "no", "n", "0"), -1)
_HEADERS = {"sign", "signs", "polarity", "ei", "excinh", "eori", "valence", "effect", *_WORDS}


def _spelling(text: str) -> str:
    plain = text.replace("−", "-").replace("–", "-").replace(",", ".").lstrip("'")
    try:
        return f"{float(plain):g}"
    except ValueError:
        return header_key(plain) or plain


def _header(rows: Columns, column: str | int) -> str:
    return "".join(bare_words(rows.header(column)))


def holds_signs(rows: Columns, column: int) -> bool:
    """Whether the header of a column, or else its cells, show that it holds signs."""
    if _header(rows, column) in _HEADERS:
        return True
    first = {_spelling(text) for text in set(rows.first(column, 50))}
    if first.isdisjoint({*_WORDS, *_MARKS, *MISSING}):
        return False
    spellings = {_spelling(text) for text in rows.texts(column).unique()[:50].to_pylist()}
    written = spellings - (MISSING - {"-"})
    if written <= _MARKS.keys():
        return {_MARKS[each] for each in written} == {1, -1}
    return 2 * len(written & _WORDS.keys()) >= len(written)


def read_signs(rows: Columns, column: str | int) -> FloatArray:
    """For each row, 1 if it excites, -1 if it inhibits, and 0 if the column does not say."""
    codes, texts = rows.categories(column)
    spellings = [_spelling(text) for text in texts]
    known = _WORDS | _MARKS | {each: _sign_of_number(each) for each in spellings if each[-1:].isdigit()}
    if not any(each[:1] == "-" and each[-1].isdigit() for each in spellings):
        # Under "excitatory" true excites, and under "inhibitory" it inhibits.
        if true := _WORDS.get(_header(rows, column)):
            known |= {word: true * value for word, value in _TRUTH.items()}
        else:
            unclear = np.array([each in _TRUTH and each != "1" for each in spellings], bool)
            rule = (
                'that may mean either sign. Write + and -, or head the column "excitatory" or "inhibitory".'
            )
            rows.require(~unclear[codes], column, rule)
    return np.array([known.get(each, 0) for each in spellings], float)[codes]


def _sign_of_number(text: str) -> int:
    try:
        return int(np.sign(float(text)))
    except ValueError:
        return 0
