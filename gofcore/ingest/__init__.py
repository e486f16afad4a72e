"""From files and arrays to a checked sample."""
