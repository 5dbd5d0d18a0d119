"""Connectomic constraints: what a wiring cannot compute, whatever its neurons."""
