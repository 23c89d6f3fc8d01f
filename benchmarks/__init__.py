"""Measures the planner against its targets and the paper. See docs/benchmarks.md."""
