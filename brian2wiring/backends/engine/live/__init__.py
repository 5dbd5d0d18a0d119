"""Runs a script's actions in place, on the arrays of Brian2's own objects.

`statements` writes the code of an action, and `routines` the loop around it. `binding` gives routines their
arrays, `queues` holds the spikes on their way, `dispatch` is the loop over time, and `runs` drives that.
"""
