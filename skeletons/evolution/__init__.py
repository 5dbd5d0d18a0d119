"""The search for a skeleton that solves a task."""
