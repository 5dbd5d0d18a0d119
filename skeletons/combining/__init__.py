"""Superposes skeletons in one sheet, and lets one of the parts work while the others are busy."""
