"""One module for each family of tables. `benchmarks.__main__` lists the suites."""
