#!/bin/sh
# Puts ONNX Runtime's library and licences in the named folder. They come from its makers' wheel on PyPI.
set -eu

folder=$1
version=1.32.0
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The wheels for x86_64 and aarch64. The library in them needs no Python, so one Python's wheel serves all.
cat >"$work/wanted.txt" <<END
onnxruntime==$version \\
    --hash=sha256:5a34fc4dfeb5a7b4a74c95dcba1e773d722abda720b474edf1b0c419dc6d163d \\
    --hash=sha256:2303372a85299b6757b0e11e1cbf13e410ddf7e10c37f4b37e99d1c90e7daf7c
END
python3 -m venv "$work/venv"
"$work/venv/bin/pip" download --quiet --disable-pip-version-check --no-deps --only-binary :all: \
    --python-version 3.11 --platform "manylinux_2_28_$(uname -m)" \
    --require-hashes --requirement "$work/wanted.txt" --dest "$work"
python3 -m zipfile --extract "$work"/onnxruntime-*.whl "$work"

mkdir -p "$folder"
cp "$work/onnxruntime/LICENSE" "$work/onnxruntime/ThirdPartyNotices.txt" "$folder"
# Whole or not at all, and without harm to a daemon that has the old one loaded.
cp "$work/onnxruntime/capi/libonnxruntime.so.$version" "$folder/library.part"
mv "$folder/library.part" "$folder/libonnxruntime.so"
