"""Tasks, and the scoring of a skeleton on one."""
