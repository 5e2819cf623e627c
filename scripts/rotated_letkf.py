"""Runs the LETKF of some Lorenz-96 cases of the sweep `evidence`, with a random rotation after each analysis.

python scripts/rotated_letkf.py hard-100-letkf ...

The rotation keeps the mean and the covariance, and is the same at all sites. DAPPER lists runs that have one.
"""

import sys

import numpy as np
from scipy.linalg import null_space

from mpienkpf.experiments.cases import expand
from mpienkpf.experiments.config import parse_config, read_config
from mpienkpf.experiments.cycling import Experiment
from mpienkpf.experiments.sweep_table import mean_and_error, with_error
from mpienkpf.parallel.ranks import Ranks


def score(keys, seed):
    # With gamma 1 the hybrid is the LETKF, and the faster of the two where members outnumber observations.
    config = parse_config(keys | {"seed": seed, "filter": keys["filter"] | {"method": "hybrid", "gamma": 1}})
    experiment, random = Experiment(config, Ranks()), np.random.default_rng(seed)
    analyse, basis = experiment.source.analyse, null_space(np.ones((1, config.members)))

    def analyse_and_rotate(step, cycle, place):
        weights, members = analyse(step, cycle, place), step.state[:, 0]
        if step.share.is_last:
            q, r = np.linalg.qr(random.normal(size=(config.members - 1,) * 2))
            members[:] = (
                members.mean(1, keepdims=True) + members @ basis @ (q * np.sign(r.diagonal())) @ basis.T
            )
        return weights

    experiment.source.analyse = analyse_and_rotate
    state = experiment.start()
    for _ in experiment.batches(state, lambda: False):
        pass
    return state.tally.means["rmse"][0]


if __name__ == "__main__":
    _, seeds, cases = expand(read_config("evidence")[0])
    configs = {case.name: case.config for case in cases if case.name.endswith("letkf")}
    if not sys.argv[1:] or not set(sys.argv[1:]) <= set(configs):
        sys.exit(__doc__)
    for name in sys.argv[1:]:
        scores = np.array([score(configs[name], seed) for seed in seeds])
        print(name, with_error(*mean_and_error(scores)), flush=True)
