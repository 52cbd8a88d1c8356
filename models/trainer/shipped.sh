#!/bin/sh
# Makes the nets in models/nets again. Run it from the repository's root, after `make build`.
# PYTHON must have the packages of requirements.txt. The frames take 650 MB while it runs.
set -eu

frames=$(mktemp -d)
trap 'rm -r "$frames"' EXIT
cargo build --release --locked -p layerloop-twins --example melt_pool
for seed in $(seq 1000000 1000299); do
    target/release/examples/melt_pool "$frames/$seed.raw" --seed "$seed" --frames 150 --other-camera --faulty 0
done

train() {
    "${PYTHON:-python3}" models/trainer/train.py "$frames"/*.raw --width 120 --height 120 --format grey \
        --layerloop target/release/layerloop "$@"
}
train --out models/nets/frame.onnx --steps 8000
train --out models/nets/window.onnx --steps 2500 --window
