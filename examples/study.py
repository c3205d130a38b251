"""From two weeks of reported cases in a school to a vaccination plan within a budget.

    python examples/study.py

The manual's page "A whole study" explains each step. The school and its outbreak are made up here.
"""

import networkx as nx
import numpy as np
import pandas as pd
from _common import panels, parser_for, save

import lrdmp_jax as lr

args = parser_for(__doc__).parse_args()

classes = ["1a", "1b", "2a", "2b", "staff"]
mixing = np.full((5, 5), 0.01) + 0.24 * np.eye(5)
mixing[-1, :] = mixing[:, -1] = 0.15
contacts = nx.stochastic_block_model([24] * 4 + [6], mixing.tolist(), seed=1)
nx.set_node_attributes(contacts, {n: classes[block] for n, block in contacts.nodes("block")}, "class")
school = lr.read_network(contacts)

days = pd.date_range("2024-03-04", periods=15)
truth = lr.SIR(beta=0.1, gamma=0.25, time_unit="day")
outbreaks = lr.sample_outbreaks(school, truth, {0}, (days[0], days[-1]), runs=20)
events = outbreaks.to_frame(np.argmax(outbreaks.sizes > 30))
seen = events[events["to"] == "I"].sample(frac=0.6, random_state=0)
reports = pd.crosstab(seen["time"].dt.floor("D"), school.node_attribute("class")[seen["node"]])
reports = reports.reindex(index=days[:-1], columns=classes, fill_value=0)

cases = lr.Cases(reports, by="class", reporting=0.6)
found = lr.fit(school, lr.SIR(beta=0.3, gamma=0.25, time_unit="day"), {0}, days, cases)
print(found)

costs = school.node_values("class", {"staff": 2.0}, default=1.0)
plan = lr.immunize(school, budget=20, costs=costs, model=found.model)
print(plan)

runs = {}
for name, nodes in {"nobody": [], "20 pupils": range(0, 96, 5), "the plan": plan.nodes}.items():
    immune = school.node_values(dict.fromkeys(nodes, 1.0), default=0.0)
    runs[name] = lr.sample_outbreaks(
        school, found.model, 0.01 * (1 - immune), initial={"R": immune}, runs=10_000
    )
    print(f"{name}: {runs[name].sizes.mean():.1f} infected, over 30 in {np.mean(runs[name].sizes > 30):.0%}")

print(lr.solve(school, found.model, {0}, days, survivors=True, incidence=True).to_frame(by="class").tail(5))

figure, (left, right) = panels(1, 2, (11, 4))
lr.plot_fit(found, ax=left)
lr.plot_outbreak_sizes(runs, ax=right)
save(figure, args.out / "study.png")
