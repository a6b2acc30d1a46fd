#!/bin/sh
# with-programs.sh ROOT COMMAND...: runs the command as if the packages unpacked in ROOT were installed.
# Start it with `unshare --mount`, so that no other process sees the mounts.
set -eu
root=$1
shift

# A copy, because sudo and sshd refuse files that root does not own.
layer=$root/layer
mount -t tmpfs -o mode=755 none "$layer"
mkdir -m 755 "$layer/usr" "$layer/etc"
cp -R --preserve=mode "$root/usr" "$root/etc" "$layer"
# An overlay does not show the files that a container has mounted in /etc.
for name in hosts hostname resolv.conf; do
    if [ -f "/etc/$name" ]; then cp --preserve=mode "/etc/$name" "$layer/etc"; fi
done

# Relative names, since a comma or a colon in the path would split the option.
(
    cd "$layer"
    mount -t overlay -o lowerdir=etc:/etc none /etc
    mount -t overlay -o lowerdir=usr:/usr none /usr
)
exec "$@"
