#!/usr/bin/env bash
# Strong and weak scaling of a 2D case on 1, 2, 4, ... ranks, up to all those of the job.
#     sbatch jobs/scaling.sbatch [case.toml [SOLVER OPTIONS]]
#     python jobs/plot_scaling.py output/scaling_<job id>
# With no case, it takes 50 steps of swirl_shapes.

#SBATCH --job-name=sldg-scaling
#SBATCH --output=%x-%j.out

# ======== SITE SETTINGS: change this block to suit your cluster ========
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --ntasks-per-node=16
#SBATCH --exclusive
#SBATCH --time=01:00:00
##SBATCH --account=my-project
##SBATCH --partition=my-partition
# module load python openmpi petsc hdf5
python=${SLDG_MPI_PYTHON:-.venv/bin/python}
launcher=${SLDG_MPI_LAUNCHER:-srun --mpi=pmix} # or: mpiexec
# ======== END OF SITE SETTINGS ========

set -euo pipefail
read -ra launch <<<"$launcher"

# Cells along each axis: of the whole mesh for strong scaling, and of one rank's share for weak.
strong_cells=${STRONG_CELLS:-512}
weak_cells=${WEAK_CELLS:-128}
study=output/scaling_$SLURM_JOB_ID
(($#)) || set -- swirl_shapes --set "time.dt=0.4*dx" --set "time.end=20*dx"
solver_arguments=("$@")

measure() {
    local kind=$1 ranks=$2 cells=$3 placement=(-n "$2")
    # Fill one node before the next, as mpiexec does unasked.
    if [[ ${launch[0]} == *srun ]]; then
        placement+=(--nodes $(((ranks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS)))
    fi
    echo "$kind scaling: $cells x $cells cells on $ranks ranks"
    "${launch[@]}" "${placement[@]}" "$python" -m sldg_mpi --quiet \
        --set "mesh.cells=[$cells,$cells]" --output "$study/${kind}_$ranks" "${solver_arguments[@]}"
}

for ((power = 1; power < 2 * SLURM_NTASKS; power *= 2)); do
    ranks=$((power < SLURM_NTASKS ? power : SLURM_NTASKS))
    measure strong "$ranks" "$strong_cells"
    measure weak "$ranks" "$(awk -v n="$weak_cells" -v p="$ranks" 'BEGIN {printf "%.0f", n * sqrt(p)}')"
done
echo "To draw it: $python jobs/plot_scaling.py $study"
