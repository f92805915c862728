"""The local DG operator and the implicit stage solve."""
