"""Perturbations of a network, and the conditions under which networks are drawn and run."""
