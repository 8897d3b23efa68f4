"""What a model is. Private to ocp, and free of the numerical stack so that it imports at once."""
