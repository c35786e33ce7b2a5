"""Benchmarks of a busy market: a whole day, large files, and response times under load."""
