"""Reading and writing files: missions, maps, plans and trajectories."""
