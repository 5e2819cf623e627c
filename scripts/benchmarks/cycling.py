"""A small problem: 1000 cycles of the hard Lorenz-96 case with 40 members, beside DAPPER's LETKF.

python scripts/benchmarks/cycling.py

Both runs make the truth and the observations, cycle, and score. Start-up is not timed.
"""

import tempfile
from pathlib import Path

from workloads import best_time, print_table  # isort: skip

import dapper
import dapper.mods as models
import numpy as np
from dapper.da_methods import LETKF
from dapper.mods import Lorenz96
from dapper.tools.localization import nd_Id_localization

from mpienkpf.cli.main import main as mpienkpf

CYCLES, MEMBERS, SITES = 1000, 40, 40
INFLATION, RADIUS = 1.1, 11


def theirs() -> None:
    observed = np.arange(0, SITES, 2)
    network = models.partial_Id_Obs(SITES, observed)
    network.update(noise=0.5, localizer=nd_Id_localization((SITES,), (1,), observed))
    model = models.HiddenMarkovModel(
        {"M": SITES, "model": Lorenz96.step, "noise": 0},
        network,
        models.Chronology(0.05, dko=8, Ko=CYCLES - 1, BurnIn=8),
        models.GaussRV(mu=Lorenz96.x0(SITES), C=0.001),
    )
    dapper.set_seed(1)
    # Its taper reaches zero at 2 x 1.82 times loc_rad. Neither filter rotates the members.
    run = LETKF(N=MEMBERS, infl=INFLATION, loc_rad=RADIUS / 3.64, rot=False)
    run.assimilate(model, *model.simulate(), liveplots=False)
    run.stats.average_in_time()
    print("DAPPER's analysis RMSE:", run.avrgs.err.rms.a)


def ours(*flags: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if mpienkpf(["run", *flags, "--cycles", str(CYCLES), "--output", str(Path(folder, "run.h5"))]):
            raise SystemExit("The run failed.")


def main() -> None:
    runs = {
        "letkf": [
            "lorenz96-hard",
            "--method",
            "letkf",
            "--radius",
            str(RADIUS),
            "--inflation",
            str(INFLATION),
        ],
        "block-lenkpf": ["lorenz96-hard"],
        "naive-lenkpf, tuned": ["lorenz96-hard-k40"],
    }
    reference = best_time(theirs, repeats=2)
    seconds = {name: best_time(ours, *flags) for name, flags in runs.items()}
    rows = [[name, f"{taken:.2f}", f"{reference / taken:.0f}"] for name, taken in seconds.items()]
    print_table(["", "Seconds", "Times as fast"], [["DAPPER's LETKF", f"{reference:.1f}", 1], *rows])


if __name__ == "__main__":
    main()
