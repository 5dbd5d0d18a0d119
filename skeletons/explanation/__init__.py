"""How a skeleton solves its task: what each part is needed for, and the smallest circuit that works."""
