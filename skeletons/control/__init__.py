"""Closed loops: tasks in which a network moves a body, and the teachers that a search imitates."""
