"""The equations of every method, behind one interface: `AbstractMethod`, in `base`.

This file imports nothing, so that the command line can list the methods' `names` without loading JAX.
"""
