"""The echo chamber: a node must not catch its own infection back.

    python examples/echo_chamber.py

Node 0 lies on a triangle and has one more neighbour. It starts infectious with probability 1/2, all others
start healthy, and nobody recovers. Nobody can infect node 0 unless it was infectious already, so its true
probability stays 1/2.
"""

import networkx as nx
import numpy as np
import pandas as pd
from _common import COLOURS, panels, parser_for, save

import lrdmp_jax as lr


def main() -> None:
    args = parser_for(__doc__).parse_args()
    methods = ("lrdmp1", "lrdmp2") if args.quick else ("qmf", "lrdmp1", "rdmp", "lrdmp2", "pair")
    graph = nx.Graph([(0, 1), (1, 2), (2, 0), (0, 3)])
    model, start, ts = lr.SI(beta=1.0), {0: 0.5}, np.linspace(0, 8, 81)

    table = pd.DataFrame(
        {method: np.asarray(lr.solve(graph, model, start, ts, method).infected)[:, 0] for method in methods},
        index=pd.Index(ts, name="time"),
    )
    print(table.tail(1).round(4))

    figure, (drawing, ax) = panels(1, 2, (7.5, 2.9), width_ratios=(1, 2.4))
    places = {0: (0, 0), 1: (-0.6, 1), 2: (0.6, 1), 3: (0, -1.1)}
    nx.draw(graph, places, drawing, with_labels=True, node_color=["#F2B48A", *["0.88"] * 3], node_size=500)
    drawing.margins(0.3, 0.15)
    for method in methods:
        ax.plot(ts, table[method], color=COLOURS[method], linewidth=2, label=method)
    ax.axhline(0.5, color="black", linestyle=":", label="exact")
    ax.set(xlabel="Time", ylabel="Probability that node 0 is infectious")
    figure.legend(loc="outside right center", frameon=False)
    save(figure, args.out / "echo_chamber.png")
    table.to_csv(args.out / "echo_chamber.csv")


if __name__ == "__main__":
    main()
