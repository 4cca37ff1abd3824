"""Benchmarks, the soak test and the fuzzers. See docs/performance.md."""
