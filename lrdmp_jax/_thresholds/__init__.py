"""Epidemic thresholds, from the leading eigenvalues of operators that are never stored."""
