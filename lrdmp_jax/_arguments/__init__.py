"""Turn what users pass into checked, positional arrays. The solvers and the simulator share this."""
