"""From the text of a model to Brian2's statements, and the arithmetic that turns those into machine code."""
