"""A trust-region optimizer for OpenMDAO that takes one substep per discipline."""
