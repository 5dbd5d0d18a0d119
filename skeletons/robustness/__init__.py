"""How much damage, noise and growth a skeleton's networks take."""
