"""ocp's own solvers against each other, for accuracy and time."""
