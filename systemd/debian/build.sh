#!/bin/sh
# Packs the release build as target/layerloop_VERSION_ARCHITECTURE.deb. Run it through `make package`.
set -eu
umask 022

here=systemd/debian
program=target/release/layerloop
version=$($program --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/layerloop
doc=$root/usr/share/doc/layerloop

install -Dm 755 -t "$root/usr/bin" $program $program-video
strip "$root"/usr/bin/*
install -Dm 644 -t "$root/usr/lib/layerloop" target/onnxruntime/libonnxruntime.so
install -Dm 644 -t "$root/usr/share/layerloop/nets" models/nets/*.onnx models/nets/README.md
install -Dm 644 -t "$root/lib/systemd/system" systemd/layerloop.service
install -Dm 644 -t "$root/lib/udev/rules.d" systemd/70-layerloop.rules
install -Dm 644 systemd/layerloop.sysusers "$root/usr/lib/sysusers.d/layerloop.conf"
install -dm 755 "$root/etc/layerloop"
install -Dm 644 -t "$doc" README.md LICENSE-* $here/copyright
install -Dm 644 -t "$doc/docs" docs/*
install -Dm 644 -t "$doc/examples" config/*.toml config/telegraf.conf drivers/plugins/*.py
install -Dm 644 -t "$doc/onnxruntime" target/onnxruntime/LICENSE target/onnxruntime/ThirdPartyNotices.txt

generate() {
    $program generate "$1" >"$work/generated"
    install -Dm 644 "$work/generated" "$root/usr/share/$2"
}
generate man man/man1/layerloop.1
generate bash bash-completion/completions/layerloop
generate zsh zsh/vendor-completions/_layerloop
generate fish fish/vendor_completions.d/layerloop.fish
gzip -9n "$root/usr/share/man/man1/layerloop.1"

install -Dm 755 -t "$root/DEBIAN" $here/postinst $here/prerm $here/postrm
printf 'Source: layerloop\n\nPackage: layerloop\nArchitecture: any\n' >"$work/debian/control"
needs=$(cd "$work" && dpkg-shlibdeps -O --warnings=0 "$root"/usr/bin/* "$root"/usr/lib/layerloop/* | cut -d= -f2-)
sed -e "s/@VERSION@/$version/; s/@ARCHITECTURE@/$architecture/; s/@LIBRARIES@/$needs/" \
    -e "s/@SIZE@/$(du -sk "$root" | cut -f1)/" $here/control >"$root/DEBIAN/control"
(cd "$root" && find usr lib -type f | sort | xargs md5sum >DEBIAN/md5sums)
dpkg-deb --root-owner-group -Zxz -z3 --build "$root" "target/layerloop_${version}_$architecture.deb"
