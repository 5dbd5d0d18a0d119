"""How the score of a skeleton falls with damage, as in Figure 7 of Stöckl, Lang and Maass."""
