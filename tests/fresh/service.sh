#!/bin/sh
# Runs the packaged unit against a simulated bed. `run.sh service` boots a container with no network for it.
set -eux
exec >/service.log 2>&1
export LAYERLOOP_CONFIG=/etc/layerloop/machine.toml
bed=/run/bed

await() {
    timeout 90 sh -c "until $1; do sleep 0.1; done"
}
heat="grep -qv '^0\$' $bed/dac/out_voltage*_raw"
state_is() {
    await "layerloop ctl status --json 2>/dev/null | grep -q '\"state\": *\"$1\"'"
}

install -d -o layerloop -g layerloop $bed
systemd-run --unit bed --uid layerloop layerloop twin $bed preheat --rate 1
await "test -s $bed/machine.toml"
sed -e 's|^state_dir = .*|state_dir = "/var/lib/layerloop"|' -e "s|^path = \"\([^/]\)|path = \"$bed/\1|" \
    $bed/machine.toml >/tmp/cell.toml
# The simulated DAC is not under /sys.
mkdir -p /etc/systemd/system/layerloop.service.d
printf '[Service]\nReadWritePaths=%s\n' $bed/dac >/etc/systemd/system/layerloop.service.d/twin.conf
install -Dm 640 -g layerloop /tmp/cell.toml $LAYERLOOP_CONFIG
systemctl enable --now layerloop

# A kill, and a hang that only the watchdog can end.
for signal in KILL STOP; do
    state_is idle
    layerloop ctl start
    await "$heat"
    systemctl kill --kill-whom main --signal $signal layerloop
    await "! $heat"
    state_is interrupted
    layerloop ctl ack
    layerloop ctl close
    systemctl restart layerloop
done
journalctl -u layerloop | grep 'Watchdog timeout'
journalctl -u layerloop -p err | grep 'The daemon was killed'

layerloop request-start
await "$heat"
systemctl status layerloop | grep 'Status:'
systemctl stop layerloop
sh -c "! $heat"

echo 'mistake = 1' >>$LAYERLOOP_CONFIG
if systemctl start layerloop; then exit 1; fi
await "systemctl is-failed layerloop"
sed -i '$d' $LAYERLOOP_CONFIG
systemctl restart layerloop

dpkg --remove layerloop
if systemctl is-active layerloop; then exit 1; fi
test "$(ls /var/lib/layerloop/builds | wc -l)" = 3
touch /passed
