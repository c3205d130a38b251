"""Sample the posterior of the infection rate and the reporting share with NumPyro's NUTS.

    pip install "lrdmp-jax[bayes]"
    python examples/posterior.py

SIR on a random network of 90 nodes. The counts are drawn from the likelihood itself, around the mean curve
of the outbreaks that take off. Those of a real outbreak also carry its luck in timing, which this likelihood
ignores, so their posterior is too narrow. The intervals of `fit` allow for that.
"""

import jax
import networkx as nx
import numpy as np
import numpyro
import pandas as pd
from _common import parser_for
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, init_to_median

import lrdmp_jax as lr

BETA, GAMMA, REPORTING, P0 = 0.15, 0.3, 0.6, 0.03
TS = np.arange(21.0)


def main() -> None:
    args = parser_for(__doc__).parse_args()
    method, draws = ("qmf", 60) if args.quick else ("pair", 300)
    graph = lr.compile_graph(nx.gnm_random_graph(90, 270, seed=0), method=method)
    mean = lr.solve(graph, lr.SIR(BETA, GAMMA), P0, TS, method, survivors=True, incidence=True)
    counts = np.random.default_rng(0).poisson(REPORTING * np.asarray(mean.total_incidence))

    def epidemic() -> None:
        beta = numpyro.sample("beta", distributions.LogNormal(np.log(0.1), 1.0))
        reporting = numpyro.sample("reporting", distributions.Beta(2.0, 2.0))
        cases = lr.Cases(counts, reporting=reporting)
        # NUTS tries wild rates while it adapts. With throw=False, a solve that fails has an infinite misfit,
        # which rejects the step, and max_steps makes it fail soon.
        misfit = lr.misfit(graph, lr.SIR(beta, GAMMA), P0, TS, cases, method, max_steps=500, throw=False)
        numpyro.factor("cases", -misfit)

    # With two unknowns, forward mode is cheaper than reverse mode, both to compile and to run.
    kernel = NUTS(epidemic, init_strategy=init_to_median, forward_mode_differentiation=True)
    sampler = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
    sampler.run(jax.random.key(0))
    sampler.print_summary(prob=0.95)
    print(f"The truth: beta = {BETA}, reporting = {REPORTING}")
    args.out.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(jax.device_get(sampler.get_samples())).to_csv(args.out / "posterior.csv", index=False)


if __name__ == "__main__":
    main()
