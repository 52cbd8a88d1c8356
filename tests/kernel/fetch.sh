#!/bin/sh
# Unpacks QEMU, Debian's kernel and BusyBox into the folder given. Nothing is installed, since
# Debian's QEMU conflicts with a backported qemu-utils.
set -eu
guest=$1
[ -e "$guest/unpacked" ] && exit
mkdir -p "$guest/packages" "$guest/root"
cd "$guest/packages"
kernel=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2; exit }')
missing=$(apt-get install --simulate --no-install-recommends qemu-system-x86 | awk '/^Inst/ { print $2 }')
# shellcheck disable=SC2046,SC2086
apt-get download $(printf '%s\n' "$kernel" busybox-static qemu-system-x86 qemu-system-common qemu-system-data seabios $missing | sort -u)
for package in *.deb; do
    case $package in
    linux-image*)
        dpkg-deb --fsys-tarfile "$package" |
            tar -x -C ../root --wildcards './boot/vmlinuz*' '*/drivers/media/*'
        ;;
    *) dpkg-deb --extract "$package" ../root ;;
    esac
done
cd ..
rm -r packages
touch unpacked
