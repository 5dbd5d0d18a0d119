"""Tuning a skeleton to recorded rates, and the linear response on which that rests."""
