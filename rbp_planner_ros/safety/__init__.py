"""The certificate: it judges trajectories by mission and map, and knows nothing of the planner."""
