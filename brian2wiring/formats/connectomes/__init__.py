"""Other people's wiring: edge lists, matrices and graphs, and the second file that describes neurons."""
