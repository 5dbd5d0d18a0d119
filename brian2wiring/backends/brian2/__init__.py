"""From a synapse table to ordinary Brian2 objects, and back."""
