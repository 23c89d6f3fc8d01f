"""Collision-free paths for the whole swarm on a graph, one edge a step."""
