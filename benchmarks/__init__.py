"""Performance benchmarks. docs/performance.md says how to run each, and gives the results."""
