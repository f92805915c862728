# shellcheck shell=bash
# Making .venv, or the folder that SLDG_MPI_VENV names, and knowing what state it is in.
# The caller sets `root`.

venv=${SLDG_MPI_VENV:-.venv}
[[ $venv == /* ]] || venv=${root:?}/$venv
venv=${venv%/}
python=$venv/bin/python
records=$venv/setup

pip() { PYTHONWARNINGS=ignore "$python" -m pip --disable-pip-version-check --no-input --quiet "$@"; }

site_packages() { "$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

record() { mkdir -p "$records" && echo "$2" >"$records/$1"; }

recorded() { cat "$records/$1" 2>/dev/null || true; }

is_unfinished() { [[ $(recorded state) == unfinished ]]; }

fingerprint() { { echo "$root" && cat "$root/pyproject.toml" "$root/environment.yml"; } | cksum; }

# Looks for the packages without loading them, since every run pays for this.
is_ready() {
    [[ $(recorded state) == "$(fingerprint)" ]] && PATH=$venv/bin:$PATH has mpiexec &&
        "$python" "$root/tools/lib/adopt.py" present 2>/dev/null
}

probe() {
    "$1" "$root/sldg_mpi/environment/probe.py" "${@:2}" &>/dev/null
}

is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 10))' &>/dev/null; }

stack_works() { is_recent "$1" && probe "$1" mpi4py petsc4py; }

# Prints the first Python outside .venv that passes a test. PYTHON, if set, is the only one tried.
first_python() {
    local path candidates=${PYTHON:-}
    [[ -n $candidates ]] || candidates=$(type -ap python3 python python3.1{3,2,1,0} || true)
    while IFS= read -r path; do
        path=$(command -v "$path") || continue
        if [[ $path != "$venv"/* ]] && "$1" "$path" </dev/null; then
            echo "$path"
            return
        fi
    done <<<"$candidates"
    return 1
}

# Empties the folder. The record goes first and stays, so that an interruption is recognised.
start_afresh() {
    [[ $venv == "$root/.venv" || -f $records/state || -z $(ls -A "$venv" 2>/dev/null) ]] ||
        die "SLDG_MPI_VENV names $venv, which holds files that tools/setup did not make." \
            "Name a new or empty folder."
    record state unfinished
    find "$venv/" -mindepth 1 -maxdepth 1 ! -name setup -exec rm -rf {} +
    record route "$1"
}

# make_venv ROUTE PYTHON [OPTIONS]. It keeps a finished .venv of the same kind; one that was
# interrupted may hold half a package, which pip would take for a whole one.
make_venv() {
    if [[ $(recorded route) == "$1" && $(recorded base) == "$2" ]] && ! is_unfinished &&
        pip --version &>/dev/null; then
        return
    fi
    say "Making $venv with $2"
    if is_debian && [[ $2 -ef /usr/bin/python3 ]]; then
        apt_install python3-venv
    fi
    start_afresh "$1"
    "$2" -m venv "${@:3}" "$venv" || die "$2 cannot make a virtual environment."
    record base "$2"
}

install_project() {
    say "Installing sldg-mpi and the Python packages in pyproject.toml into $venv"
    mkdir -p "$records"
    "$python" "$root/tools/lib/adopt.py" pins >"$records/constraints.txt"
    pip_install_project test || die "pip failed; its reason is above. Run tools/setup again."
    PATH=$venv/bin:$PATH "$python" "$root/tools/lib/find_mpiexec.py"
    if ! probe "$python" mpi4py petsc4py h5py numba; then
        "$python" -m sldg_mpi doctor || true
        die "The installed packages do not work together."
    fi
    record state "$(fingerprint)"
}

pip_install_project() {
    (cd "$root" && pip install --constraint "$records/constraints.txt" --editable ".[$1]")
}
