"""Questions to a wiring diagram whose neurons are unknown."""
