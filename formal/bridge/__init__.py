"""Axiomatic neurons as Brian2 models, and Brian2 models held against the axioms."""
