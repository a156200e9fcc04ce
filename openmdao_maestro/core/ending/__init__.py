"""From a point to a verdict, and its explanation."""
