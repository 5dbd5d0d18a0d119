"""The tasks of the skeleton paper, and the skeleton evolved for each."""
