"""The controller: how long each step is, in how many pieces, and whether it stands."""
