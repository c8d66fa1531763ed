#!/bin/sh
#SBATCH --job-name=utilcache
#SBATCH --output=/dev/null
# One part of a sweep. Paths and flags come as arguments, so no shell ever parses them.
# The user's own options outrank the two above.
home=$1 dir=$2 parts=$3
shift 3
part=$dir/part-$SLURM_ARRAY_TASK_ID

# Not every cluster confines a task to the cores that it was given.
export GOMAXPROCS="${SLURM_CPUS_ON_NODE:-1}"
{
	cd "$home" && "$dir/utilcache" "$@" --shard "$SLURM_ARRAY_TASK_ID/$parts" >"$part.tmp"
} 2>"$part.log"
status=$?
cat "$part.log" >&2
[ $status = 0 ] && exec mv "$part.tmp" "$part.json"
[ $status -gt 128 ] && echo "killed by signal $((status - 128))" >>"$part.log"
exit $status
