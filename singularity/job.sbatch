#!/usr/bin/env bash
# One task of the array, or the group level. submit.sh queues it, and its options win over these.
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --time=02:00:00
set -euo pipefail

# LEVEL LABEL,LABEL,... COMMAND...
level=$1
IFS=, read -ra labels <<<"$2"
shift 2
[ "$level" = group ] || labels=("${labels[SLURM_ARRAY_TASK_ID]}")

# --cleanenv hides the job's size from the app. A tenth of the memory is left as a margin.
cores=${SLURM_CPUS_ON_NODE:-1}
memory_mb=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cores))}
options=("$level" --nprocs "$cores")
[ "$memory_mb" -eq 0 ] || options+=(--mem-mb $((memory_mb * 9 / 10)))
[ "${#labels[@]}" -eq 0 ] || options+=(--participant-label "${labels[@]}")

# The words before -- start the app and name its folders; those after it are the user's options.
command=()
while [ "$1" != -- ]; do
  command+=("$1")
  shift
done
shift
exec "${command[@]}" "${options[@]}" "$@"
