#!/bin/bash
# A Slurm job that can be submitted again, unchanged, until its run ends:
#
#   sbatch scripts/slurm.sh PROBLEM.toml [more options]
#
# Load your modules and activate the environment first: sbatch passes both on.
#
#SBATCH --job-name=parfde
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
# Ten minutes before the limit, Slurm sends the ranks SIGUSR1, on which they save and stop.
#SBATCH --signal=USR1@600
set -euo pipefail
problem=${1:?usage: sbatch slurm.sh PROBLEM.toml [more options]}
shift
name=$(basename "$problem" .toml)

srun python -m parfde "$problem" -resume -checkpoint "$name.checkpoint" -checkpoint_interval 1800 \
  -output "$name.h5" -series "$name.csv" -summary "$name.json" "$@"

grep -q '"finished": true' "$name.json" || echo "The run is not finished: submit this job again."
