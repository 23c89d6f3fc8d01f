"""The minimum-jerk QP and its solvers."""
