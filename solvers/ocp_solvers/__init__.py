"""The numerics. Private to ocp."""
