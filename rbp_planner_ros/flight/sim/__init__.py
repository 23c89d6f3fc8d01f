"""Simulated Crazyflies that an unmodified cflib connects to, and their motion capture."""
