"""The names of the built-in methods, for help texts and other code that must start without JAX."""

# Each with the shared tables that it reads. A test holds this equal to what the methods say of themselves.
TABLES_OF: dict[str, tuple[str, ...]] = {
    "qmf": (),
    "rdmp": (),
    "lrdmp1": (),
    "lrdmp2": ("triangles", "cliques"),
    "lrdmp3": ("triangles",),
    "pair": (),
    "triplet": ("triangles",),
}
METHODS = tuple(TABLES_OF)
