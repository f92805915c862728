"""The partition, the halo and failing together."""
