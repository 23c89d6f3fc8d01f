"""Distances and spatial indices for the planner. The certificate uses none of them."""
