"""What the user asked for: reading and checking a case."""
