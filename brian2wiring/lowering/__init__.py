"""The `Program`, which says all that happens in a run, and how a network becomes one."""
