"""The algorithms, a folder for each family; their `registry`; and the `engine` that drives them."""
