"""What the results of the solvers and of the simulator have in common."""
