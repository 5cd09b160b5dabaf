"""Models, schemes and subordinators: how each is declared, and the built-in ones."""
