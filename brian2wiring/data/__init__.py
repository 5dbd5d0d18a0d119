"""The columns of a synapse table, and the operations on them that need no file and no simulator."""
