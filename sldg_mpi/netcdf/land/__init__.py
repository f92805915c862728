"""Land in files: which cells it makes solid, and keeping what lies on it out of the fields."""
