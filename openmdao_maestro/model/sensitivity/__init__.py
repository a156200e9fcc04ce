"""How the responses change with the inputs that the optimizer leaves alone."""
