"""Estimates parameters, which have members and no place.

A copy of them is analysed at each observation, as a value there would be, and the copies are averaged. So
they gain what one neighbourhood can tell, and the noise of many cannot use up their spread.
"""

import numpy as np

from mpienkpf.assimilation.plan import Plan
from mpienkpf.filters.spread import Finish
from mpienkpf.state.labelled import total

_MOST_COPIES = 1024
_MOST_VALUES = 2**22


def estimate(plan: Plan, parameters: np.ndarray) -> None:
    """Collective and in place, after the plan has been solved."""
    setup, used = plan.problem.setup, plan.problem.used
    layout = setup.partition.schema.parameters
    layers = setup.layers_of(layout)
    finish = Finish(setup.settings, layout, layers)
    memory = finish.prepare(parameters)
    most = max(1, min(_MOST_COPIES, _MOST_VALUES // parameters.size))
    sample = used.take(used.index % max(1, -(-plan.problem.total // most)) == 0)
    copies = np.repeat(parameters.astype(np.float64), len(sample), axis=0)
    gamma = plan.carry(copies, sample.points, sample.height, 0 * sample.variable, layers)
    parts = setup.partition.ranks.allgather((sample.index, copies, gamma))
    index, copies, gamma = map(np.concatenate, zip(*parts, strict=True))
    if len(index):
        parameters[0] += np.nan_to_num(total(copies[np.argsort(index)] - parameters, 0) / len(index))
    acted = np.fmax.reduce(gamma, axis=0, initial=np.nan)[None]
    finish.apply(parameters, memory, acted, None, plan.signed, inflates=plan.inflates)
