#!/bin/bash
# Cycles an external model: forecast every member, analyse, restart from the analysis.
#   sbatch slurm/cycle.sbatch FOLDER CYCLES [flags of mpienkpf analyse]
# It reads the first restarts from FOLDER/0/restart/*.nc, and cycle N's observations from FOLDER/obs/N.csv.
# FOLDER/N/done marks a whole cycle, and FOLDER/N/passP keeps each pass but the last.
# Submitted again, it carries on after the last whole cycle. To try it, in the checkout:
#   slurm/toy_model.py --prepare toy 20
#   sbatch slurm/cycle.sbatch toy 20 --periodic site --method letkf --radius 8 --inflation 1.1
#SBATCH --job-name=cycle
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --open-mode=append

# Site settings. The job inherits the environment of the shell that submits it, or set it here.
# module load openmpi
# source ~/mpienkpf/.venv/bin/activate
# export SLURM_MPI_TYPE=pmix    # pmix for Open MPI, pmi2 for MPICH; see srun --mpi=list
model=${MODEL:-slurm/toy_model.py}  # Called as: MODEL RESTART FORECAST. It reads the one and writes the other.
model_tasks=1                       # Tasks for each member.
passes=${PASSES:-1}                 # The observations are used in so many shares, each after a forecast.

set -eu
folder=$(realpath -- "${1:?give a folder and a number of cycles}") cycles=${2:?give a number of cycles}
shift 2
[[ $cycles =~ ^[1-9][0-9]*$ ]] || { echo "error: $cycles is not a number of cycles" >&2; exit 2; }
command -v "$model" >/dev/null || { echo "error: cannot run $model; set MODEL to its path" >&2; exit 2; }
[[ $passes =~ ^[1-9][0-9]*$ ]] || { echo "error: PASSES is $passes; give a count such as 2" >&2; exit 2; }
share=()
if ((passes > 1)); then
    if [[ " $* " =~ \ (--inflation[\ =]adaptive\ |--obs-weight) ]]; then
        echo "error: PASSES sets --obs-weight itself, and needs a fixed --inflation or --rtps" >&2; exit 2
    fi
    share=(--obs-weight "$(awk "BEGIN { printf \"%.17g\", 1 / $passes }")")
fi
uninflated=() flags=("$@")
for ((at = 0; at < $#; at++)); do
    case ${flags[at]} in
        --inflation | --prior-inflation | --rtps | --rtpp) at=$((at + 1)) ;;
        --inflation=* | --prior-inflation=* | --rtps=* | --rtpp=*) ;;
        *) uninflated+=("${flags[at]}") ;;
    esac
done
nodes() { echo $((($1 * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS)); }

# Runs the model from each of the restarts into FOLDER/forecast, and lists the results in `forecasts`.
forecast() {
    mkdir -p "$1/forecast"
    forecasts=()
    for restart in "${restarts[@]}"; do
        forecasts+=("$1/forecast/${restart##*/}")
    done
    for member in "${!restarts[@]}"; do
        printf '%s\0' "${restarts[member]}" "${forecasts[member]}"
    done | xargs -0 -n 2 -P $((SLURM_NTASKS > model_tasks ? SLURM_NTASKS / model_tasks : 1)) \
        srun --exact --ntasks=$model_tasks --nodes="$(nodes $model_tasks)" "$model" ||
        { echo "error: the model failed in cycle $cycle" >&2; exit 1; }
}

for ((cycle = 1; cycle <= cycles; cycle++)); do
    here=$folder/$cycle
    [[ ! -e $here/done ]] || continue
    restarts=("$folder/$((cycle - 1))"/restart/*.nc)
    for input in "${restarts[0]}" "$folder/obs/$cycle.csv"; do
        [[ -e $input ]] || { echo "error: cycle $cycle needs $input" >&2; exit 2; }
    done

    # Each share but the last updates the restarts, with draws of its own and no inflation.
    for ((pass = 1; pass < passes; pass++)); do
        forecast "$here/pass$pass"
        srun --wait=60 python -m mpienkpf analyse "${restarts[@]}" --history "${forecasts[@]}" \
            --obs "$folder/obs/$cycle.csv" --cycle $((pass * 1000000000 + cycle)) "${share[@]}" \
            --output "$here/pass$pass/analysis.h5" --write-back "$here/pass$pass/restart" --overwrite \
            ${uninflated+"${uninflated[@]}"}
        restarts=("$here/pass$pass"/restart/*.nc)
    done
    forecast "$here"

    learnt=(${share+"${share[@]}"})
    if ((cycle > 1)) && [[ " $* " =~ \ --inflation[\ =]adaptive\  ]]; then
        learnt=(--inflation-from "$folder/$((cycle - 1))/analysis.h5")
    fi
    srun --wait=60 python -m mpienkpf analyse "${forecasts[@]}" --obs "$folder/obs/$cycle.csv" --cycle $cycle \
        --output "$here/analysis.h5" --write-back "$here/restart" --overwrite ${learnt+"${learnt[@]}"} "$@"
    touch "$here/done"
done

analyses=()
for ((cycle = 1; cycle <= cycles; cycle++)); do
    [[ ! -e $folder/$cycle/analysis.h5 ]] || analyses+=("$folder/$cycle/analysis.h5")
done
python -m mpienkpf report ${analyses+"${analyses[@]}"} --output "$folder/report.html" --overwrite ||
    echo "warning: all cycles are done, but there is no report" >&2
