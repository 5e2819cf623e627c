#!/bin/bash
# A run that outlasts the time limit: it checkpoints shortly before, and requeues itself.
# The arguments are those of `mpienkpf run`:
#   sbatch slurm/run.sbatch experiment.toml --output run.h5
#SBATCH --job-name=run
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Site settings. The job inherits the environment of the shell that submits it, or set it here.
# module load openmpi
# source ~/mpienkpf/.venv/bin/activate
# export SLURM_MPI_TYPE=pmix    # pmix for Open MPI, pmi2 for MPICH; see srun --mpi=list
max_restarts=100

# Some sites kill all ranks once one exits with 75, and the status would be lost.
srun --kill-on-bad-exit=0 --wait=60 python -m mpienkpf run --resume "$@"
status=$?

# 75: stopped at a checkpoint. 138: the signal came before Python had started.
if [[ $status =~ ^(75|138)$ ]] && ((${SLURM_RESTART_COUNT:-0} < max_restarts)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
