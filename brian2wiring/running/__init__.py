"""Where networks run: Brian2's targets and devices, our engine, and our device for scripts."""
