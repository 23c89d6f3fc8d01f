"""Plain values that every other layer shares. No I/O, and no import of the other layers."""
