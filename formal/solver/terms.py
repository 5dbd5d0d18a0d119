"""Propositions as SMT-LIB text, simplified wherever a part is a constant."""

from collections.abc import Iterable

TRUE, FALSE = "true", "false"


def any_of(terms: Iterable[str]) -> str:
    """Join propositions by "or"."""
    return _joined("or", terms, FALSE, TRUE)


def all_of(terms: Iterable[str]) -> str:
    """Join propositions by "and"."""
    return _joined("and", terms, TRUE, FALSE)


def negated(term: str) -> str:
    """Negate a proposition."""
    return FALSE if term == TRUE else TRUE if term == FALSE else f"(not {term})"


def implies(premise: str, conclusion: str) -> str:
    """Make one proposition follow from another."""
    return TRUE if premise == conclusion else any_of([negated(premise), conclusion])


def _joined(operator: str, terms: Iterable[str], neutral: str, decisive: str) -> str:
    kept = [term for term in terms if term != neutral]
    if decisive in kept:
        return decisive
    return f"({operator} {' '.join(kept)})" if len(kept) > 1 else kept[0] if kept else neutral
