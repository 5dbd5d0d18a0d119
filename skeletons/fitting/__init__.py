"""The skeleton under which a connectome is most likely."""
