"""Flying a certified plan on Crazyflies, real or simulated. Start at `control.Flight`."""
