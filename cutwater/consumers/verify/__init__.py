"""`cutwater verify`: compares the part topics with a plain recomputation from the input."""
