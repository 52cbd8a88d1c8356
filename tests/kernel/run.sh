#!/bin/sh
# Runs a test program's ignored tests in a guest with Debian's kernel and two vivid cameras.
# Usage: run.sh GUEST_FOLDER TEST_PROGRAM. The guest has no network and no disk.
set -eu
root=$1/root
program=$2
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
disk=$work/disk
mkdir -p "$disk/bin" "$disk/dev" "$disk/proc" "$disk/sys"
cp "$root/bin/busybox" "$disk/bin/"
strip -o "$disk/tests" "$program"
ldd "$program" | grep -o '/[^ ]*' | xargs cp --parents --dereference --target-directory "$disk"

modules="mc videodev videobuf2-common videobuf2-memops videobuf2-v4l2 videobuf2-vmalloc videobuf2-dma-contig
    v4l2-dv-timings v4l2-tpg rc-core cec"
for module in $modules vivid; do
    find "$root/lib/modules" -name "$module.ko" -exec cp {} "$disk/" \;
done
cat >"$disk/init" <<END
#!/bin/busybox sh
/bin/busybox --install /bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
for module in $(echo "$modules" | xargs); do insmod /\$module.ko; done
insmod /vivid.ko n_devs=2 node_types=1,1 num_inputs=1,1 input_types=0,2
/tests --ignored --test-threads 1 --color never && echo GUEST PASSED
poweroff -f
END
chmod +x "$disk/init"
(cd "$disk" && find . | "$root/bin/busybox" cpio -o -H newc) >"$work/initramfs"

libraries=usr/lib/x86_64-linux-gnu
LD_LIBRARY_PATH=$root/$libraries:$root/${libraries#usr/} QEMU_MODULE_DIR=$root/$libraries/qemu \
    timeout 300 "$root/usr/bin/qemu-system-x86_64" -accel tcg -m 512 -nic none -nodefaults -no-reboot \
    -display none -serial stdio -L "$root/usr/share/qemu" -L "$root/usr/share/seabios" \
    -kernel "$root"/boot/vmlinuz-* -initrd "$work/initramfs" -append "console=ttyS0 quiet panic=-1" \
    </dev/null | tee "$work/log"
grep -q 'GUEST PASSED' "$work/log"
grep -q 'ok. [1-9][0-9]* passed' "$work/log"
