"""The load generator and the benchmarks. Run `python -m loadtest --help`."""
