"""What runs a program: Brian2's objects, projects that are compiled from those, and our engine."""
