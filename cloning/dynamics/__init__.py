"""The movement of barcode pairs. Nothing here sees a table, a name or a target matrix."""
