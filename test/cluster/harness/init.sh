#!/usr/bin/env bash
# The first process of the cluster's PID and mount namespaces. It builds the images while the npm registry can still be
# reached, and then leaves the machine's network for good.
set -euo pipefail
[ $$ = 1 ] || { echo 'Only keep.sh may start this script.' >&2 && exit 1; }
here=$(dirname "$(realpath "$0")")

for cgroup in $CGROUPS; do echo $$ >"$cgroup/cgroup.procs"; done

mount -t tmpfs -o mode=755 tmpfs /var/lib
export HUFU_CLUSTER=/var/lib/cluster TMPDIR=/var/lib/tmp
mkdir -m 1777 "$HUFU_CLUSTER" "$TMPDIR"

node scripts/run-typescript.js "$here/images.ts"

# Of the caller's variables, a proxy or a KUBECONFIG would only mislead.
exec env -i PATH="$PATH:/usr/sbin" HOME="$HUFU_CLUSTER" TMPDIR="$TMPDIR" TERM="${TERM:-dumb}" \
  ${CI:+CI="$CI"} ${NO_COLOR:+NO_COLOR=1} HUFU_CLUSTER="$HUFU_CLUSTER" HUFU_CLUSTER_FULL="${HUFU_CLUSTER_FULL:-}" \
  unshare --net --uts --ipc --cgroup "$here/node.sh" "$@"
