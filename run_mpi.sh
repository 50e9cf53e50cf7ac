#!/usr/bin/env bash
# Sets up if needed, then runs parfde under mpiexec.
#
# Usage: run_mpi.sh [-n RANKS] [ARGUMENTS]      the default is one rank per core, up to 16
set -euo pipefail
root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")" && pwd)
ranks=$(env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
[ "$ranks" -le 16 ] || ranks=16
if [ "${1-}" = -n ] || [ "${1-}" = -np ]; then
  if [[ ! ${2-} =~ ^[1-9][0-9]*$ ]]; then
    echo "run_mpi.sh: error: $1 needs a positive number of ranks, not '${2-}'" >&2
    exit 2
  fi
  ranks=$2
  shift 2
fi
"$root/scripts/setup.sh"
source "$root/.venv/bin/activate"
if ! command -v mpiexec >/dev/null; then
  echo "run_mpi.sh: error: there is no mpiexec: activate .venv, and start python -m parfde with your launcher" >&2
  exit 2
fi
exec mpiexec -n "$ranks" python -m parfde "$@"
