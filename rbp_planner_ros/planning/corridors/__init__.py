"""Linear constraints on control points that keep each piece safe at every instant."""
