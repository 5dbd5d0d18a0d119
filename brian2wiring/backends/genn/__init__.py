"""The back end for PyGeNN 5.

All neurons form one GeNN population, with a thread for each, and their variables are its extra global
parameters. Spikes that only add fixed amounts travel through GeNN's synapse groups. Any other spike sets a
bit in its target's mailbox, and the target's thread then runs ``on_pre`` in Brian2's order. So no two threads
write to one variable. Constants, wiring and seeds are data, and new ones need no build.
"""
