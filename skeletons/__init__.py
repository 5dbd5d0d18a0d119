"""Probabilistic skeletons: small tables that grow spiking networks."""
