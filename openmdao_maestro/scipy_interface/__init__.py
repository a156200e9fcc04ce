"""`minimize` and `root`: the same method on plain arrays, with SciPy's conventions."""
