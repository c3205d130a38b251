"""What the package tells its user: errors, warnings and progress. Nothing here imports JAX."""
