#!/usr/bin/env bash
# Runs init.sh until it ends, or until this script's input closes, and then removes the cluster's cgroups. Nothing else
# needs removing: the processes, files, mounts and network rules end with their namespaces.
set -euo pipefail
here=$(dirname "$(realpath "$0")")

cgroups=()
clean_up() {
  { jobs -p | xargs -r kill -KILL && wait; } 2>/dev/null || true
  for cgroup in "${cgroups[@]}"; do
    # A cgroup is busy until the last of its processes has gone.
    for _ in {1..300}; do find "$cgroup" -depth -type d -exec rmdir {} + 2>/dev/null && continue 2 || sleep 0.1; done
    echo "Could not remove the cgroup $cgroup." >&2
    exit 1
  done
}
trap clean_up EXIT

add_cgroup() {
  mkdir "$1/hufu-cluster-$$"
  cgroups+=("$1/hufu-cluster-$$")
}

# The new cgroups are children of this script's own, so whatever limits the caller limits the cluster too.
if [ -e /sys/fs/cgroup/cgroup.controllers ]; then
  own=/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)
  # Under cgroup v2, a cgroup that passes controllers on may hold no process. systemd removes this one with the scope.
  mkdir "$own/keeper"
  echo $$ >"$own/keeper/cgroup.procs"
  read -ra controllers <"$own/cgroup.controllers"
  echo "${controllers[@]/#/+}" >"$own/cgroup.subtree_control"
  add_cgroup "$own"
else
  while IFS=: read -r _ controllers path; do
    own=/sys/fs/cgroup/${controllers#name=}${path%/}
    if [ -z "$controllers" ]; then continue; fi
    [ -d "$own" ] || { echo "This machine cannot run the cluster. Its cgroup is not mounted at $own." >&2 && exit 1; }
    add_cgroup "$own"
    # A new cpuset has no CPU and no memory.
    if [ "$controllers" = cpuset ]; then cp "$own"/cpuset.{cpus,mems} "${cgroups[-1]}"; fi
  done </proc/self/cgroup
fi

CGROUPS=${cgroups[*]} setpriv --pdeathsig KILL \
  unshare --mount --pid --fork --kill-child --mount-proc --propagation private "$here/init.sh" "$@" </dev/null &
{ read -r || exit 130; } <&0 &
wait -n
