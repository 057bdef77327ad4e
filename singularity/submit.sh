#!/usr/bin/env bash
# Queue one array task per participant, and the group level for when all have ended.
set -euo pipefail

usage() {
  cat <<'END'
usage: submit.sh [--at-once=N] [--SBATCH_OPTION=VALUE ...] PROGRAM BIDS_DIR OUTPUT_DIR [OPTION ...]

PROGRAM is a .sif image, or the command bids-eegfmri where the nodes can see it.
Options before it go to sbatch, such as --partition=short --mem=16G --time=4:00:00;
--at-once limits the participants that run at the same time. Options after the
folders go to bids-eegfmri.
END
}

fail() {
  echo "submit.sh: $2" >&2
  exit "$1"
}

resources=() throttle=
while [[ ${1-} == -* ]]; do
  case $1 in
    -h | --help) usage && exit ;;
    --at-once=*) throttle=%${1#*=} ;;
    --*) resources+=("$1") ;;
    *) fail 64 "write $1 in its long form, as --name=value." ;;
  esac
  shift
done
[[ " ${resources[*]}" == *" --mem"* ]] || resources+=(--mem=8G)
[ $# -ge 3 ] || fail 64 "$(usage)"
command -v sbatch >/dev/null || fail 64 "sbatch is not on the PATH."
[ -d "$2" ] || fail 66 "$2 does not exist, or is not a folder."
program=$1 bids=$(realpath -- "$2") out=$(realpath -m -- "$3")
shift 3

# Each task gets one of the labels, so they are taken out of the options.
chosen=() options=() listing=
for word in "$@"; do
  case $word in
    --participant[-_]label) listing=yes ;;
    --participant[-_]label=*) word=${word#*=} && chosen+=("${word#sub-}") && listing= ;;
    -*) options+=("$word") && listing= ;;
    *) if [ "$listing" ]; then chosen+=("${word#sub-}"); else options+=("$word"); fi ;;
  esac
done
labels=()
for folder in "$bids"/sub-*/; do
  [[ $folder =~ /sub-([A-Za-z0-9+]+)/$ ]] && labels+=("${BASH_REMATCH[1]}")
done
[ ${#chosen[@]} -eq 0 ] || mapfile -t labels < <(printf '%s\n' "${chosen[@]}" | sort -u)
[ ${#labels[@]} -gt 0 ] || fail 16 "$bids is not a BIDS dataset: it has no sub-* folder."

if [[ $program == *.sif ]]; then
  [ -f "$program" ] || fail 66 "$program does not exist."
  runner=$(command -v apptainer || command -v singularity) ||
    fail 64 "neither apptainer nor singularity is on the PATH."
  [[ $bids$out != *[,:]* ]] || fail 64 "a folder with a comma or a colon cannot be bound."
  app=("$runner" run --cleanenv -B "$bids:$bids:ro")
  reading=("${app[@]}" "$(realpath -- "$program")")
  writing=("${app[@]}" -B "$out" "$(realpath -- "$program")")
  [ ! -d "$out" ] || reading=("${writing[@]}")
else
  found=$(command -v -- "$program") || fail 66 "$program is neither a .sif file nor a command."
  reading=("$(realpath -s -- "$found")")
  writing=("${reading[@]}")
fi

# A wrong option or folder shows now, and not once per task. 18 only says that these have no runs.
"${reading[@]}" "$bids" "$out" participant --dry-run "${options[@]}" \
  --participant-label "${chosen[@]:-${labels[0]}}" >/dev/null || {
  code=$?
  [ $code -eq 18 ] && [ ${#chosen[@]} -eq 0 ] || exit $code
}

logs=$out/logs/slurm
mkdir -p -- "$logs"
job=$(dirname -- "$(realpath -- "$0")")/job.sbatch
call=("${writing[@]}" "$bids" "$out" -- "${options[@]}")
array=$(IFS=, && sbatch --parsable --job-name=eegfmri --output="${logs//%/%%}/participant-%A_%a.log" \
  "${resources[@]}" --array="0-$((${#labels[@]} - 1))$throttle" \
  "$job" participant "${labels[*]}" "${call[@]}")
# afterany, so that a failure does not hold it up. It takes everyone so far, not only the chosen.
group=$(sbatch --parsable --job-name=eegfmri-group --output="${logs//%/%%}/group-%j.log" \
  "${resources[@]}" --dependency="afterany:${array%;*}" "$job" group "" "${call[@]}")
echo "Participants: job ${array%;*}, ${#labels[@]} tasks. Group: job ${group%;*}. Logs: $logs"
