"""Models and schemes: how each is declared, and the built-in ones."""
