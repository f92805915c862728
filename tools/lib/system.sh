# shellcheck shell=bash
# Messages, and installing the operating system's packages.

say() { echo "setup: $*" >&2; }

die() {
    say "$@"
    exit 1
}

has() { command -v "$1" >/dev/null; }

is_root() { [[ $(id -u) == 0 ]]; }

is_debian() { has apt-get && has dpkg-query; }

# Asks for a password only where someone can type it.
may_administer() {
    is_root && return
    has sudo || return
    sudo -n true 2>/dev/null || { [[ -t 0 ]] && sudo -v; }
}

as_root() {
    if is_root; then "$@"; else sudo "$@"; fi
}

need_rights() {
    may_administer || die "That needs administrator rights. Have this run, then try again:

    sudo $*

Two routes need no such rights: \`tools/setup --route conda\`, with micromamba, mamba or conda on
PATH, and \`tools/setup --route source\`, with an MPI compiler of your own."
}

apt_get() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@"
}

apt_has() {
    local package
    for package; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *" ok installed"* ]] || return
    done
}

# Whether a package's version is at least the one given. With no package lists and no rights to
# fetch them the answer is yes, which leads to the message that names what to install.
apt_offers() {
    local version
    version=$(apt_candidate "$1")
    if [[ -z $version ]]; then
        may_administer || return 0
        apt_get update >&2 || true
        version=$(apt_candidate "$1")
    fi
    [[ -z $version ]] || dpkg --compare-versions "$version" ge "$2"
}

apt_candidate() { LC_ALL=C apt-cache policy "$1" | sed -n 's/^ *Candidate: \([0-9]\)/\1/p'; }

apt_install() {
    local package missing=()
    for package; do
        apt_has "$package" || missing+=("$package")
    done
    [[ ${#missing[@]} -gt 0 ]] || return 0
    say "Installing with apt: ${missing[*]}"
    need_rights "apt-get update && sudo apt-get install --no-install-recommends ${missing[*]}"
    # apt refuses to work until an interrupted install has been completed.
    if [[ -n $(ls /var/lib/dpkg/updates) ]]; then
        as_root env DEBIAN_FRONTEND=noninteractive dpkg --configure --pending >/dev/null || true
    fi
    apt_get update || say "Some package lists could not be fetched. Going on with the others."
    apt_get install --yes --fix-broken --no-remove --no-install-recommends "${missing[@]}" \
        >/dev/null || die "apt could not install these packages; its reason is above."
}

# For package managers other than apt: the whole command.
system_install() {
    say "Installing with: $*"
    need_rights "$@"
    as_root "$@"
}
