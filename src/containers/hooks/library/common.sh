# shellcheck shell=bash
# The functions that hooks written for enroot expect of "${ENROOT_LIBRARY_PATH}/common.sh".

# common::fmt STYLE TEXT
common::fmt() { printf '%s' "$2"; }

# common::log LEVEL MESSAGE [NL]
common::log() {
    printf '%s%s\n' "${1:+[$1] }" "${2-}" >&2
    [[ ${3-} != NL ]] || echo >&2
}

common::err() {
    common::log ERROR "$1"
    exit 1
}

common::checkcmd() {
    while (($#)); do
        type -- "$1" &> /dev/null || common::err "$1 is not installed, or is not on the PATH"
        shift
    done
}

common::chdir() { cd -- "$1" &> /dev/null || common::err "cannot enter $1"; }

# As read, but the end of the input is no failure.
common::read() { read "$@" || true; }

# common::readstrarray NAME TEXT: a line for each element.
common::readstrarray() { mapfile -t "$1" < <([[ -z $2 ]] || printf '%s\n' "$2"); }

common::realpath() { realpath -- "$1" 2> /dev/null || common::err "$1 does not exist"; }

common::mountpoint() { findmnt --noheadings --first-only --output TARGET --target "$1"; }

common::mktmpdir() { mktemp -d "${ENROOT_TEMP_PATH:-/tmp}/$1.XXXXXXXX"; }

common::fixperms() { chmod -R u+rwX -- "$1" 2> /dev/null || true; }

common::rmall() {
    common::fixperms "$1"
    rm -rf --one-file-system -- "$1" || true
}

# The entries of the user and group outside the namespace.
common::getpwent() { getent passwd "$(awk '{ print $2; exit }' /proc/self/uid_map)"; }
common::getgrent() { getent group "$(awk '{ print $2; exit }' /proc/self/gid_map)"; }

# Prints a file with each ${NAME} replaced.
common::envsubst() {
    [[ -f $1 ]] || return 0
    local _rest _done
    while IFS= read -r _rest || [[ -n $_rest ]]; do
        _done=
        while [[ $_rest =~ \$\{([A-Za-z_][A-Za-z0-9_]*)\} ]]; do
            _done+=${_rest%%"${BASH_REMATCH[0]}"*}$(printenv "${BASH_REMATCH[1]}" || true)
            _rest=${_rest#*"${BASH_REMATCH[0]}"}
        done
        printf '%s\n' "$_done$_rest"
    done < "$1"
}

# Leaves only NAME=VALUE lines in a file, without outer quotes.
common::envfmt() {
    sed -E -i -n 's/^\s+//; /^ENROOT_/d; s/^(\w+)=(["'\''])(.*)\2$/\1=\3/; /^[A-Za-z_]\w*=/p' "$1"
}

# common::runparts list|exec SUFFIX FOLDER
common::runparts() {
    local _part
    for _part in "$3"/*"$2"; do
        if [[ $1 == list && -f $_part ]]; then
            printf '%s\n' "$_part"
        elif [[ $1 == exec && -x $_part ]]; then
            "$_part" || common::err "$_part failed, with status $?"
        fi
    done
}

common::debarch() {
    case $1 in
        x86_64 | amd64) echo amd64 ;;
        aarch64 | arm64) echo arm64 ;;
        ppc64le | s390x | riscv64) echo "$1" ;;
        *) common::err "unknown architecture $1" ;;
    esac
}

common::curl() { curl --fail --silent --show-error "$@" || common::err "curl failed"; }

common::jq() { jq "$@" || common::err "jq failed"; }
