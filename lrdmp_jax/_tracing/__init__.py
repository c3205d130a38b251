"""Tools for values that JAX may be tracing, and for failures inside compiled code."""
