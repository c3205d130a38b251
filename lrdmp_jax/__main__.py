"""`python -m lrdmp_jax`, which is the same as `lrdmp`."""

from lrdmp_jax._cli import main

if __name__ == "__main__":
    main()
