#!/bin/sh
# zfs-fuse has no `zfs allow`. This stands in for OpenZFS on Linux as a user with those rights meets it: datasets can be
# made and destroyed, but whatever would mount or unmount one is refused. As qrmi-zfs-mount, it does just that.
root() { /run/as-root --reuid=0 --regid=0 --clear-groups "$@"; }
zfs() { root /usr/sbin/zfs "$@"; }
for last; do :; done
[ ! -O /run/as-root ] || exec /usr/sbin/zfs "$@"

# zfs-fuse takes several commands for what OpenZFS does in one.
case $1 in create | mount) exec 9< "$0" && flock 9 ;; esac

if [ "${0##*/}" = qrmi-zfs-mount ]; then
  [ -O "${2%/*}" ] && [ -d "$2" ] || { echo "qrmi-zfs-mount: $2: it is not directly in a dataset of yours" >&2; exit 1; }
  zfs "$1" "$(zfs list -H -o name "${2%/*}/")/${2##*/}"
  exit
fi

not_mounted() { echo "filesystem successfully created, but it may only be mounted by root" >&2; exit 1; }
unmounted() {
  ! grep -qF " fuse.zfs $1 " /proc/self/mountinfo || { echo "cannot unmount '$1': permission denied" >&2; exit 1; }
}
case "$1 $2" in
  "mount "* | "unmount "*) echo "cannot $1 '$last': Insufficient privileges" >&2; exit 1 ;;
  "create "*)
    # Its top folder is its maker's, and nobody sees it before that.
    shift && zfs create -o mountpoint=/run/new-$$ "$@" && root chown "$(id -u):$(id -g)" /run/new-$$ || exit
    zfs unmount "$last" && zfs inherit mountpoint "$last" && not_mounted ;;
  "clone "*) zfs "$@" && zfs unmount "$last" && not_mounted ;;
  "rename "*) unmounted "$2" && zfs "$@" ;;
  "destroy "* | "set readonly="* | "set canmount="*) unmounted "$last" && zfs "$@" ;;
  *) exec /run/as-root --reuid=0 --regid=0 --clear-groups /usr/sbin/zfs "$@" ;;
esac
