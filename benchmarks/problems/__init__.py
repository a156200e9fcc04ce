"""The problems that the suites run."""
