#!/bin/bash
# A sweep as a job array. Each task runs one part, and the last to finish merges them.
#   sbatch slurm/sweep.sbatch CONFIG OUTPUT
# If a part fails, submit the same line again: what is finished is not repeated.
#SBATCH --job-name=sweep
#SBATCH --array=1-8
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Site settings. The job inherits the environment of the shell that submits it, or set it here.
# module load openmpi
# source ~/mpienkpf/.venv/bin/activate
# export SLURM_MPI_TYPE=pmix    # pmix for Open MPI, pmi2 for MPICH; see srun --mpi=list
max_restarts=100

set -eu
config=${1:?give a config and an output file} output=${2:?give an output file after the config}
part=$SLURM_ARRAY_TASK_ID parts=$SLURM_ARRAY_TASK_COUNT
if (($# > 2 || SLURM_ARRAY_TASK_MIN != 1 || SLURM_ARRAY_TASK_MAX != parts)); then
    echo "error: the usage is sbatch --array=1-N sweep.sbatch CONFIG OUTPUT" >&2
    exit 2
fi

# Some sites kill all ranks once one exits with 75, and the status would be lost.
status=0
srun --kill-on-bad-exit=0 --wait=60 python -m mpienkpf sweep "$config" --output="$output" --part "$part/$parts" --resume || status=$?

# 75: stopped at a checkpoint. 138: the signal came before Python had started.
if [[ $status =~ ^(75|138)$ ]] && ((${SLURM_RESTART_COUNT:-0} < max_restarts)); then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$part"
fi
((status == 0)) || exit $status

# Of the tasks that find the tally full, only one can rename it.
tally=$output.tally-$SLURM_ARRAY_JOB_ID
mkdir -p -- "$tally"
touch -- "$tally/$part"
finished=("$tally"/*)
if ((${#finished[@]} == parts)) && mv -- "$tally" "$tally.full" 2>/dev/null; then
    rm -r -- "$tally.full"
    python -m mpienkpf sweep "$config" --output="$output" --merge --resume
fi
