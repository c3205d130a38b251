"""The equations summed term by term, in plain Python. Nothing here is shared with the package."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp


class Disease(NamedTuple):
    """`beta[sender, receiver]`; generator matrices per unit of force, and per node; infectivity by state."""

    beta: np.ndarray
    induced: np.ndarray
    spontaneous: np.ndarray
    infectivity: np.ndarray


def generator(n_states, moves):
    matrix = np.zeros((n_states, n_states))
    for (source, target), rate in moves.items():
        matrix[source, target] += rate
        matrix[source, source] -= rate
    return matrix


def cliques_of_size(graph, size):
    nodes = itertools.combinations(sorted(graph), size)
    return [c for c in nodes if all(graph.has_edge(*pair) for pair in itertools.combinations(c, 2))]


def message_terms(graph, method):
    """For each (owner, cavity): the senders, each with the variables that the closure combines."""
    variables = [(i, frozenset()) for i in sorted(graph)]
    if method != "qmf":
        variables += [(i, frozenset([j])) for i in graph for j in graph[i]]
    if method == "lrdmp2":
        variables += [(k, frozenset(t) - {k}) for t in cliques_of_size(graph, 3) for k in t]
    position = {variable: at for at, variable in enumerate(variables)}

    def sources(sender, owner, cavity):
        seen = [node for node in cavity if method == "lrdmp2" and graph.has_edge(sender, node)]
        if method == "qmf":
            return [position[sender, frozenset()]]
        cavities = itertools.combinations([owner, *seen], 2) if seen else [[owner]]
        return [position[sender, frozenset(nodes)] for nodes in cavities]

    terms = [[(s, sources(s, k, cavity)) for s in graph[k] if s not in cavity] for k, cavity in variables]
    return [owner for owner, _ in variables], terms


def solve_messages(graph, disease, start, ts, method, closure):
    owners, terms = message_terms(graph, method)
    combine = {"min": min, "mean": lambda values: sum(values) / len(values)}[closure]

    def slope(_, flat):
        y = flat.reshape(len(owners), -1)
        sick = (y @ disease.infectivity).tolist()
        force = [
            sum(disease.beta[s, owner] * combine([sick[at] for at in where]) for s, where in senders)
            for owner, senders in zip(owners, terms, strict=True)
        ]
        catching = y[owners] if method == "rdmp" else y
        own_moves = np.einsum("vs,vst->vt", y, disease.spontaneous[owners])
        return (np.array(force, float)[:, None] * (catching @ disease.induced) + own_moves).ravel()

    return _integrate(slope, start[owners].ravel(), ts)[:, : start.size].reshape(len(ts), *start.shape)


def solve_clusters(graph, disease, start, ts, method):
    n_states = start.shape[1]
    clusters = [c for size in range(1, 4 if method == "triplet" else 3) for c in cliques_of_size(graph, size)]
    bounds = np.cumsum([n_states ** len(c) for c in clusters])[:-1]

    def slope(_, flat):
        parts = zip(clusters, np.split(flat, bounds), strict=True)
        joint = {c: part.reshape([n_states] * len(c)) for c, part in parts}

        @functools.cache
        def expected(sender, k, *given):
            """An array over the states of k and of the given nodes."""
            cluster = tuple(sorted((sender, k, *given)))
            table = joint[cluster].transpose([cluster.index(node) for node in (k, *given, sender)])
            total = table.sum(-1)
            return (
                disease.beta[sender, k] * (table @ disease.infectivity) / np.where(total > 0, total, np.inf)
            )

        @functools.cache
        def on_node(k):
            return sum((expected(s, k) for s in graph[k]), np.zeros(n_states))

        @functools.cache
        def on_edge(k, i):
            closes = [s for s in graph[k] if tuple(sorted((s, k, i))) in joint]
            force = [
                expected(s, k, i) if s in closes else expected(s, k)[:, None] for s in graph[k] if s != i
            ]
            return sum(force, np.zeros((n_states, n_states)))

        def on_triangle(k, i, j):
            first, second = on_edge(k, i) - expected(j, k, i), on_edge(k, j) - expected(i, k, j)
            both = on_node(k) - expected(i, k) - expected(j, k)
            return np.maximum(first[:, :, None] + second[:, None, :] - both[:, None, None], 0)

        changes = []
        for cluster, table in joint.items():
            change = np.zeros_like(table)
            for axis, k in enumerate(cluster):
                others = [node for node in cluster if node != k]
                force = [on_node, on_edge, on_triangle][len(others)](k, *others)
                for other, states in zip(others, np.indices(table.shape)[1:], strict=True):
                    force = force + disease.beta[other, k] * disease.infectivity[states]
                own = np.moveaxis(table, axis, 0)
                moved = np.tensordot(disease.induced, force * own, (0, 0))
                change += np.moveaxis(moved + np.tensordot(disease.spontaneous[k], own, (0, 0)), 0, axis)
            changes.append(change.ravel())
        return np.concatenate(changes)

    products = [np.prod(list(itertools.product(*start[list(c)])), axis=1) for c in clusters]
    return _integrate(slope, np.concatenate(products), ts)[:, : start.size].reshape(len(ts), *start.shape)


def spectral_radius(graph, method, beta, gamma):
    """Of the dense matrix of the linearised equations, with the `mean` closure."""
    owners, terms = message_terms(graph, method)
    matrix = np.zeros((len(owners), len(owners)))
    for row, (owner, senders) in enumerate(zip(owners, terms, strict=True)):
        for sender, columns in senders:
            matrix[row, columns] += beta[sender, owner] / gamma[owner] / len(columns)
    nilpotent = not np.linalg.matrix_power((matrix > 0) / len(owners) ** 0.5, len(owners)).any()
    return 0.0 if nilpotent else np.abs(np.linalg.eigvals(matrix)).max()


def _integrate(slope, start, ts):
    return solve_ivp(slope, (ts[0], ts[-1]), start, t_eval=ts, rtol=1e-8, atol=1e-9).y.T
