"""Certified collision-free trajectories for quadrotor swarms."""
