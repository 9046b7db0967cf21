#!/bin/sh
# Runs a study whose [cluster] table asks SLURM for workers, so that it outlives your login:
#   sbatch driver.sbatch study.toml /shared/study.zarr
# Submit it from the environment that has `sweep`. If it reaches its time, submit it again.
#SBATCH --job-name=sweep-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=1-00:00:00

# sbatch and Dask would take this job's own limits for those of the workers' jobs.
for name in $(env | sed -n 's/^\(SLURM_[A-Z_]*\)=.*/\1/p'); do
    [ "$name" = SLURM_CONF ] || [ "$name" = SLURM_CONF_SERVER ] || unset "$name"
done
exec sweep run "$1" --out "$2"
