"""From a network on the host to the static index tables that the solvers read."""
