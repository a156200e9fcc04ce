"""An OpenMDAO model as the core's problem. No other package uses OpenMDAO's private names."""
