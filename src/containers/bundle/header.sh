#!/bin/sh
qrmi_sum=@SUM@ qrmi_size=@SIZE@
qrmi_fail() { printf '%s\n' "${0##*/}: $*" >&2; exit 1; }
[ -f "$0" ] && [ -r "$0" ] || qrmi_fail "a bundle must be run as a file, and not through a pipe."
qrmi_found=$(wc -c < "$0") || qrmi_fail "a bundle needs wc, as coreutils and busybox have it."
[ $qrmi_found -ge "$qrmi_size" ] || qrmi_fail "this bundle is cut short: it has" $qrmi_found "of $qrmi_size bytes. Copy it again."
for qrmi_hash in 'openssl dgst -sha256 -r' sha256sum 'shasum -a 256' ''; do
  case $($qrmi_hash < /dev/null 2> /dev/null) in e3b0c44298fc*) break ;; esac
done
[ -n "$qrmi_hash" ] || qrmi_fail "a bundle checks itself with sha256sum, shasum or openssl, and none of them is on the PATH."
qrmi_found=$({ head -n 1 "$0"; tail -c +@SUMMED_FROM@ "$0"; } | $qrmi_hash)
[ "${qrmi_found%% *}" = "$qrmi_sum" ] && [ $(wc -c < "$0") -eq "$qrmi_size" ] && qrmi_whole=$qrmi_sum
[ -n "${qrmi_whole-}" ] || qrmi_fail "this bundle is damaged or has been altered: its checksum does not match. Copy it again."

# A container bundle of QRMI, format 1. Run it with --help.
# After this script come unsquashfs with its libraries, the runtime as squashfs, and the image as squashfs.

[ "$(uname -sm)" = "Linux @MACHINE@" ] || qrmi_fail "this bundle is for Linux @MACHINE@, and this machine is $(uname -sm)."
qrmi_temp=${ENROOT_TEMP_PATH:-${TMPDIR:-/tmp}}
case $qrmi_temp in /*) ;; *) qrmi_temp=$PWD/$qrmi_temp ;; esac
qrmi_advice="ENROOT_TEMP_PATH chooses the folder that a bundle unpacks to."
case $qrmi_temp in *[:\;\$]*) qrmi_fail "programs cannot be loaded from $qrmi_temp, for its : ; or \$. $qrmi_advice" ;; esac
mkdir -p "$qrmi_temp" && qrmi_dir=$(mktemp -d "$qrmi_temp/qrmi-bundle-$$-XXXXXX") ||
  qrmi_fail "cannot write in $qrmi_temp. $qrmi_advice"
trap 'rm -rf "$qrmi_dir"' EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 143' TERM
qrmi_full() { qrmi_fail "cannot unpack to $qrmi_temp. Is it full? $qrmi_advice"; }

# By this, a later run knows whether the number in the folder's name means a process of its own machine.
{ cat /proc/sys/kernel/random/boot_id && readlink /proc/self/ns/pid; } > "$qrmi_dir/space" && mkdir "$qrmi_dir/boot" || qrmi_full
qrmi_part() { tail -c "+$2" "$0" 2> /dev/null | head -c "$3" > "$qrmi_dir/boot/$1" && chmod 700 "$qrmi_dir/boot/$1" || qrmi_full; }
@PARTS@
"$qrmi_dir/boot/run" -version > /dev/null 2>&1
[ $? != 126 ] || qrmi_fail "no program may be run from $qrmi_temp. Is it mounted with noexec? $qrmi_advice"
"$qrmi_dir/boot/run" -no-progress -no-xattrs -offset @RUNTIME_AT@ -d "$qrmi_dir/runtime" "$0" > /dev/null < /dev/null || qrmi_full
exec "$qrmi_dir/runtime/node/run" "$qrmi_dir/runtime/dist/qrun/bundled.js" "$qrmi_dir" "$0" "$qrmi_whole" "$@"
