"""Could any neurons make a wiring reproduce some examples? The question is put to z3."""
