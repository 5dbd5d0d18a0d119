"""Network cloning: copy a synapse table by the local dynamics of barcodes."""

from brian2wiring.statements import Statement

STATEMENTS: tuple[Statement, ...] = ()
