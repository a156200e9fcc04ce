"""MAESTRO beside SLSQP and IPOPT. Run `python -m benchmarks --help`."""
