"""Connectomic constraints: what a wiring cannot compute, whatever its neurons."""

from brian2wiring.statements import Statement

STATEMENTS: tuple[Statement, ...] = ()
