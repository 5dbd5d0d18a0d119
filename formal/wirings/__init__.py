"""The graph of a wiring between its inputs and its output, and whether it is path-plural."""
