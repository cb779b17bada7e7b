"""The network model, its meters and their equations, and the files that describe them."""
