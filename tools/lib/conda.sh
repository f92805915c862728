# shellcheck shell=bash
# The conda route: conda-forge's stack in .venv/conda, and an ordinary virtual environment on top.

conda_program() { type -P micromamba || type -P mamba || type -P conda; }

# `conda env create` cannot be told to ignore the user's channels, so the packages are named.
conda_packages() {
    sed -n '/^dependencies:/,$s/^ *- *\([^ ]*\).*/\1/p' "${root:?}/environment.yml"
}

route_conda() {
    local program package packages=() stack=${venv:?}/conda
    if [[ $(recorded route) == conda && $(recorded base) == "$stack $(conda_packages)" ]] &&
        ! is_unfinished && stack_works "${python:?}"; then
        return
    fi
    program=$(conda_program) || die "The conda route needs micromamba, mamba or conda on PATH."
    while read -r package; do packages+=("$package"); done < <(conda_packages)
    start_afresh conda
    say "Installing from conda-forge into $stack, with $program: ${packages[*]}"
    "$program" create --yes --quiet --prefix "$stack" --override-channels --channel conda-forge \
        "${packages[@]}" >/dev/null ||
        die "${program##*/} could not install these packages; its reason is above."
    "$stack/bin/python" -m venv --system-site-packages "$venv"
    forward "$stack/bin/mpiexec"
    record base "$stack $(conda_packages)"
}

# Not a link, since MPICH's mpiexec looks for its helper beside the name that it was called by.
forward() {
    printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$1" >"$venv/bin/${1##*/}"
    chmod +x "$venv/bin/${1##*/}"
}
