#!/bin/sh
trap 'echo "${0##*/}: this bundle is cut short or damaged. Copy it again." >&2; exit 1' EXIT
qrmi_sum=@SUM@ qrmi_size=@SIZE@
qrmi_file=${BASH_SOURCE:-$0} qrmi_dir=
qrmi_fail() { trap - EXIT; printf '%s\n' "${0##*/}: $*" >&2; [ -z "$qrmi_dir" ] || rm -rf "$qrmi_dir"; exit 1; }
[ -f "$qrmi_file" ] && [ -r "$qrmi_file" ] || qrmi_fail "a bundle must be run as a file, and not through a pipe."
qrmi_found=$(wc -c < "$qrmi_file") || qrmi_fail "a bundle needs wc, as coreutils and busybox have it."
[ $qrmi_found -ge "$qrmi_size" ] || qrmi_fail "this bundle is cut short: it has" $qrmi_found "of $qrmi_size bytes. Copy it again."
for qrmi_hash in 'openssl dgst -sha256 -r' sha256sum 'shasum -a 256' ''; do
  case $($qrmi_hash < /dev/null 2> /dev/null) in e3b0c44298fc*) break ;; esac
done
[ -n "$qrmi_hash" ] || qrmi_fail "a bundle checks itself with sha256sum, shasum or openssl, and none of them is on the PATH."
qrmi_found=$({ head -n 2 "$qrmi_file"; tail -c +@SUMMED_FROM@ "$qrmi_file"; } | $qrmi_hash)
[ "${qrmi_found%% *}" = "$qrmi_sum" ] && [ $(wc -c < "$qrmi_file") -eq "$qrmi_size" ] && qrmi_whole=$qrmi_sum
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
qrmi_part() { tail -c "+$2" "$qrmi_file" 2> /dev/null | head -c "$3" > "$qrmi_dir/boot/$1" && chmod 700 "$qrmi_dir/boot/$1" || qrmi_full; }
@PARTS@
"$qrmi_dir/boot/run" -version > /dev/null 2>&1
[ $? != 126 ] || qrmi_fail "no program may be run from $qrmi_temp. Is it mounted with noexec? $qrmi_advice"
"$qrmi_dir/boot/run" -no-progress -no-xattrs -offset @RUNTIME_AT@ -d "$qrmi_dir/runtime" "$qrmi_file" > /dev/null < /dev/null || qrmi_full

# The launcher stays beside all that follows, and deletes the folder however that ends.
qrmi_clean='rm -rf "$0" 2> /dev/null || { chmod -R u+rwx "$0"; rm -rf "$0"; }'
set -- "$qrmi_dir/runtime/node/run" node "$qrmi_dir/runtime/dist/qrun/bundled.js" "$qrmi_dir" "$qrmi_file" "$qrmi_whole" "$@"
exec "$qrmi_dir/runtime/native/build/qrmi-launcher" -- qrmi-plan @PLAN_VERSION@ \
  remember-proc must "cannot open /proc" "" 0 \
  afterwards must "cannot start a process" "" 4 /bin/sh -c "$qrmi_clean" "$qrmi_dir" \
  exec must "cannot run the bundle's Node" "" $# "$@"
