"""Time courses and steady states of the equations."""
