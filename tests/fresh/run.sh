#!/bin/sh
# Tries one way of installing in a new Debian 12 root. Run it as root, from the checkout. It uses what is committed.
#
#   readme   only Rust is added, and the README's commands run as they are written there
#   package  the .deb of `make package` is installed, run, upgraded and purged
#   service  the same .deb runs as a unit, in a container booted with systemd
#   cargo    `cargo install --git`, after the packages that docs/install.md names
#
# The root takes this computer's package sources and certificates. Its mounts end with this script.
set -eu

way=${1:?name readme, package, service or cargo}
[ -n "${UNSHARED:-}" ] || UNSHARED=1 exec unshare --mount sh "$0" "$@"
root=$PWD/target/fresh-$way
rm -rf --one-file-system "$root"
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | head -n 1)
debootstrap --variant=minbase --include=make,ca-certificates bookworm "$root" ${mirror:+"$mirror"} >"$root.log"
mount -t proc proc "$root/proc"
mount --rbind /dev "$root/dev"
mount --rbind /sys "$root/sys"
for file in /etc/hosts /etc/resolv.conf /etc/pip.conf /etc/ssl/certs/ca-certificates.crt \
    /usr/local/share/ca-certificates/* /etc/apt/apt.conf.d/*prox* "$HOME/.config/pip/pip.conf" \
    "$HOME/.cargo/config.toml" "${SSL_CERT_FILE:-}"; do
    [ ! -f "$file" ] || install -Dm 644 "$file" "$root$file"
done
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
chmod +x "$root/usr/sbin/policy-rc.d"

inside() {
    echo "+ $1" >&2
    env | grep -iE '^([a-z]*_proxy|ssl_cert_file|pip_[a-z_]*|cargo_http_[a-z]*)=' |
        xargs -d '\n' sh -c 'root=$1 command=$2; shift 2; exec env -i "$@" HOME=/root DEBIAN_FRONTEND=noninteractive \
            PATH=/root/.cargo/bin:/opt/rust/bin:/usr/sbin:/usr/bin:/sbin:/bin chroot "$root" sh -ec "$command"' - "$root" "$1"
}
add_rust() {
    mkdir "$root/opt/rust"
    mount --bind -o ro "$(rustc --print sysroot)" "$root/opt/rust"
    git clone --quiet . "$root/src"
}
# The lines of a page's first shell example.
example() {
    sed -n '/^```sh/,/^```$/{/^```$/q;/^```/!p}'
}

case $way in
readme)
    add_rust
    inside "cd /src; $(example <README.md)"
    ;;
package)
    cp target/layerloop_*.deb "$root/tmp/layerloop.deb"
    install="apt-get install -y -qq --no-install-recommends --reinstall /tmp/layerloop.deb >/dev/null"
    inside "apt-get update -qq; $install; id layerloop"
    inside "layerloop demo --headless; layerloop demo melt-pool --headless"
    inside "dpkg-deb -x /tmp/layerloop.deb /opt/elsewhere; layerloop init preheat --out /etc/layerloop/machine.toml"
    inside "mkdir -p /var/lib/layerloop; touch /var/lib/layerloop/format; $install; dpkg --purge layerloop"
    inside "test -s /etc/layerloop/machine.toml; test -e /var/lib/layerloop/format"
    inside "/opt/elsewhere/usr/bin/layerloop demo melt-pool --headless"
    ;;
service)
    cp target/layerloop_*.deb tests/fresh/service.sh "$root/root/"
    inside "apt-get update -qq; apt-get install -y -qq --no-install-recommends systemd-sysv dbus /root/*.deb >/dev/null"
    umount --lazy "$root/proc" "$root/dev" "$root/sys"
    timeout 600 systemd-nspawn --quiet --directory "$root" --private-network --register=no --keep-unit \
        --console=pipe --boot -- systemd.run=/root/service.sh >>"$root.log" 2>&1
    cat "$root/service.log"
    test -e "$root/passed"
    ;;
cargo)
    add_rust
    inside "apt-get update -qq; $(sed -n '/^## With cargo/,$p' docs/install.md | example | sed 's/sudo apt-get/apt-get -y/; s| URL| file:///src|')"
    inside "rm -r /src; layerloop demo --headless"
    inside "layerloop demo melt-pool --headless 2>&1 | grep 'need ONNX Runtime'"
    ;;
*)
    echo "name readme, package, service or cargo" >&2
    exit 2
    ;;
esac
echo "$way: passed"
