# shellcheck shell=bash
# The source route: PETSc, petsc4py and a parallel h5py, built with the mpicc on PATH.

mpicc_works() {
    echo '#include <mpi.h>' | mpicc -E -x c - &>/dev/null
}

mpi_is_the_systems() { [[ $(command -v mpicc) -ef /usr/bin/mpicc ]]; }

has_parallel_hdf5() {
    [[ -n ${HDF5_DIR:-} ]] || has h5pcc || pkg-config --exists hdf5-openmpi 2>/dev/null
}

# Prints MAJOR.MINOR of the PETSc that PETSC_DIR names, if it names one.
own_petsc_version() {
    local header=${PETSC_DIR:-/none}/include/petscversion.h
    [[ -f $header ]] &&
        awk '$1 == "#define" && $2 ~ /^PETSC_VERSION_M(AJ|IN)OR$/ {print $3}' "$header" | paste -sd. -
}

install_build_tools() {
    # A site's own MPI comes with its own libraries, which the system's would only clash with.
    if mpicc_works && ! mpi_is_the_systems; then
        return
    elif is_debian; then
        apt_install build-essential pkg-config python3-dev openmpi-bin libopenmpi-dev \
            libhdf5-openmpi-dev libblas-dev liblapack-dev
    elif mpicc_works && has_parallel_hdf5; then
        return
    elif has dnf; then
        system_install dnf install -y gcc make diffutils pkgconf python3-devel openmpi-devel \
            hdf5-openmpi-devel lapack-devel
    elif has pacman; then
        system_install pacman -S --needed --noconfirm base-devel openmpi hdf5-openmpi lapack
    elif has brew; then
        say "Installing with brew: open-mpi hdf5-mpi pkgconf"
        brew install open-mpi hdf5-mpi pkgconf
    fi
    mpicc_works || die "No working mpicc is on PATH. Install or load an MPI with its headers," \
        "BLAS, LAPACK and a parallel HDF5, then run tools/setup again."
}

# build STEP CHECK. pip's cache may hold a build for another MPI, so if the result of the step
# fails the check, the step is taken again without the cache.
build() {
    "$1" || return
    "$2" || { "$1" --no-cache-dir --force-reinstall && "$2"; }
}

compile() { pip install --no-build-isolation --no-deps "$@"; }

compile_mpi4py() { pip install --no-binary mpi4py "$@" mpi4py; }

compile_petsc() {
    local options="--with-fc=0 --with-cxx=0 --with-debugging=0 ${PETSC_CONFIGURE_OPTIONS:-}"
    PETSC_CONFIGURE_OPTIONS=$options pip install "$@" petsc && compile "$@" petsc4py
}

compile_petsc4py() { compile "$@" "petsc4py==$(own_petsc_version).*"; }

# With build isolation, pip would spend many minutes compiling an old mpi4py.
compile_h5py() { CC=mpicc HDF5_MPI=ON compile --no-binary h5py "$@" h5py; }

mpi4py_works() { probe "${python:?}" mpi4py; }

petsc4py_works() { stack_works "$python"; }

h5py_is_parallel() { "$python" -c 'import h5py; assert h5py.get_config().mpi' 2>/dev/null; }

install_mpi4py() {
    # The wheel finds the system's MPI, but could mistake that for a site's own.
    if mpi_is_the_systems && pip install --only-binary mpi4py mpi4py && mpi4py_works; then
        return
    fi
    say "Building mpi4py"
    build compile_mpi4py mpi4py_works || die "mpi4py could not be built with mpicc."
}

install_petsc() {
    local version
    if version=$(own_petsc_version); then
        say "Building petsc4py for the PETSc $version in $PETSC_DIR"
        # Releases before 3.20 were written for Cython 0.29, and those before 3.23 for 3.0.
        case $version in
        3.1[89]) pip install 'cython<3' 'setuptools<74' 'numpy<2' ;;
        3.2[012]) pip install 'cython<3.1' 'setuptools<74' ;;
        esac
        build compile_petsc4py petsc4py_works
    else
        say "Building PETSc and petsc4py, which takes about 15 minutes"
        unset PETSC_DIR PETSC_ARCH
        build compile_petsc petsc4py_works
    fi
}

install_h5py() {
    if has_parallel_hdf5 && mpicc_works; then
        say "Building a parallel h5py"
        if [[ -z ${HDF5_DIR:-} ]] && has h5pcc && ! mpi_is_the_systems; then
            HDF5_DIR=$(dirname "$(dirname "$(command -v h5pcc)")")
            export HDF5_DIR
        fi
        pip install --upgrade setuptools wheel cython pkgconfig packaging
        build compile_h5py h5py_is_parallel && return
        pip uninstall --yes h5py
    fi
    say "No parallel HDF5 could be used, so h5py will be serial and ranks take turns to write."
}

route_source() {
    local base
    base=$(first_python is_recent) || die "Python 3.10 or newer is needed. Name one in PYTHON."
    install_build_tools
    make_venv source "$base"
    # Numba comes first because it decides how new a NumPy the builds may use.
    pip install --upgrade pip setuptools wheel cython numba
    install_mpi4py
    install_petsc || die "PETSc could not be built; the reason is above. Options for its" \
        "configure script, such as --with-blaslapack-dir=DIR, go in PETSC_CONFIGURE_OPTIONS."
    install_h5py
}
