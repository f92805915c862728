# shellcheck shell=bash
# Making .venv, and knowing what state it is in. The caller sets `root`.

venv=${root:?}/.venv
python=$venv/bin/python
records=$venv/setup
PATH=$PATH:/usr/lib64/openmpi/bin # Where Fedora and its relatives keep MPI.

pip() { PYTHONWARNINGS=ignore "$python" -m pip --disable-pip-version-check --no-input --quiet "$@"; }

site_packages() { "$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

record() { mkdir -p "$records" && echo "$2" >"$records/$1"; }

recorded() { cat "$records/$1" 2>/dev/null || true; }

is_unfinished() { [[ $(recorded state) == unfinished ]]; }

fingerprint() { { echo "$root" && cat "$root/pyproject.toml"; } | cksum; }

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
    rm -rf "$venv"
    record state unfinished
    "$2" -m venv "${@:3}" "$venv" || die "$2 cannot make a virtual environment."
    record route "$1"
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
    (cd "$root" && pip install --constraint .venv/setup/constraints.txt --editable ".[$1]")
}
