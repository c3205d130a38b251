"""Erlang waiting times, made by splitting a compartment into stages that are passed in turn."""

from lrdmp_jax._models.model import Model, Move, with_fields


def with_stages(model: Model) -> tuple[Model, tuple[int, ...]]:
    """Make a compartment of each stage, and give each the position of the user's compartment it belongs to.

    The user's compartments keep their positions, as first stages, so a start needs no change. Later stages
    are appended. With k stages, every spontaneous move out of a compartment runs k times as fast, and leads
    to the next stage until it leaves from the last. This keeps both the mean wait and the share of nodes
    that take each exit. An induced move leaves from every stage at its usual rate.

    The rates and their names are untouched. Several moves may thus share a name, and several may join the
    same two stages, in which case their rates add up.
    """
    names, owners = list(model.compartments), list(range(len(model.compartments)))
    if max(model.stages) == 1:
        return model, tuple(owners)
    chains = [[position] for position in owners]
    for position, count in enumerate(model.stages):
        for stage in range(2, count + 1):
            chains[position].append(len(names))
            # No move can name a compartment that has a colon, so this cannot clash with one in use.
            names.append(f"{names[position]}:{stage}")
            owners.append(position)

    spontaneous = []
    for move in model.spontaneous:
        chain = chains[move.source]
        steps = zip(chain, [*chain[1:], move.target], strict=True)
        spontaneous += [Move(source, target, move.name, len(chain)) for source, target in steps]
    later = [stage for position in model.infectious for stage in chains[position][1:]]
    staged = with_fields(
        model,
        compartments=tuple(names),
        stages=(1,) * len(names),
        spontaneous=tuple(spontaneous),
        induced=tuple(move._replace(source=s) for move in model.induced for s in chains[move.source]),
        infectious=(*model.infectious, *later),
        infectivity=model.infectivity | {names[s]: model.infectivity[names[owners[s]]] for s in later},
    )
    return staged, tuple(owners)


def infected_compartments(model: Model) -> frozenset[int]:
    """The positions of the infectious compartments, and of the latent ones that lead to them.

    A compartment is latent if an induced move can lead to it, and spontaneous moves lead on to an
    infectious one. The first compartment never is, even if its nodes can be infected from outside.
    """
    reached = {move.target for move in model.induced} | set(model.infectious)
    for _ in model.compartments:
        reached |= {move.target for move in model.spontaneous if move.source in reached} - {0}
    reached.discard(0)
    infected = set(model.infectious)
    for _ in model.compartments:
        infected |= {move.source for move in model.spontaneous if move.target in infected} & reached
    return frozenset(infected)


def infections(model: Model) -> tuple[Move, ...]:
    """The induced moves that incidence counts: those from an uninfected to an infected compartment."""
    return _infecting(model, model.induced)


def importations(model: Model) -> tuple[Move, ...]:
    """The spontaneous moves that incidence counts too: infections from outside the network."""
    return _infecting(model, model.spontaneous)


def _infecting(model: Model, moves: tuple[Move, ...]) -> tuple[Move, ...]:
    infected = infected_compartments(model)
    return tuple(move for move in moves if move.source not in infected and move.target in infected)
