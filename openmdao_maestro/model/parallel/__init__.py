"""Share a run among MPI processes."""
