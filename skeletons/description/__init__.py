"""What a skeleton is made of, and its files."""
