"""Network cloning: copy a synapse table by the local dynamics of barcodes."""
