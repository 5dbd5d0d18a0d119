"""From sequencing reads to wiring, and from wiring to simulated reads."""
