"""Every method beside the simulation."""
