"""The method, on plain arrays. Nothing here knows OpenMDAO."""
