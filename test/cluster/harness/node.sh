#!/usr/bin/env bash
# Makes the new namespaces into a node that has no route out and cannot change a machine-wide setting. Then it starts
# Kubernetes, and runs the given command.
set -euo pipefail
[ $$ = 1 ] || { echo 'Only init.sh may start this script.' >&2 && exit 1; }
here=$(dirname "$(realpath "$0")")
state=$HUFU_CLUSTER
node_ip=10.244.0.1

# What kubelet, containerd and CNI write to their fixed paths stays in memory.
for folder in /run /var/log; do mount -t tmpfs tmpfs "$folder"; done
mkdir "$state"/etc{,.work}
mount -t overlay -o "lowerdir=/etc,upperdir=$state/etc,workdir=$state/etc.work" overlay /etc

# The cluster sees only its own cgroups.
[ -e /sys/fs/cgroup/cgroup.controllers ] && is_v2=true || is_v2=false
mount -t sysfs -o ro sysfs /sys
if $is_v2; then
  mount -t cgroup2 cgroup2 /sys/fs/cgroup
  mkdir /sys/fs/cgroup/node
  echo $$ >/sys/fs/cgroup/node/cgroup.procs
  read -ra controllers </sys/fs/cgroup/cgroup.controllers
  echo "${controllers[@]/#/+}" >/sys/fs/cgroup/cgroup.subtree_control
else
  mount -t tmpfs tmpfs /sys/fs/cgroup
  for cgroup in $(cut -d: -f2 /proc/self/cgroup); do
    mkdir "/sys/fs/cgroup/${cgroup#name=}"
    mount -t cgroup -o "${cgroup/#name=/none,name=}" cgroup "/sys/fs/cgroup/${cgroup#name=}"
  done
fi

# Of the kernel's settings, only those of this network namespace can be written.
mount --bind /proc/sys /proc/sys
mount --bind /proc/sys/net /proc/sys/net
mount -o remount,bind,ro /proc/sys
# kubelet insists on these values, so it is shown files that have them.
for setting in vm/{overcommit_memory=1,panic_on_oom=0} kernel/{panic=10,panic_on_oops=1} \
  kernel/keys/{root_maxkeys=1000000,root_maxbytes=25000000}; do
  file=$(mktemp)
  echo "${setting#*=}" >"$file"
  mount --bind -o ro "$file" "/proc/sys/${setting%=*}"
done
# Volumes need shared mounts. Nothing is shared with the machine, because keep.sh made every mount private first.
mount --make-rshared /

hostname node
ip link set lo up
# A bridge takes a new address from each pod that joins it, unless it was given one.
ip link add cni0 address 02:00:00:00:00:01 type bridge
ip address add "$node_ip/24" dev cni0
ip link set cni0 up
ip route add 10.96.0.0/24 dev cni0
echo 1 | tee /proc/sys/net/{ipv4/ip_forward,bridge/bridge-nf-call-iptables} >/dev/null
# It may be a link into /run.
rm -f /etc/resolv.conf
echo "nameserver $node_ip" >/etc/resolv.conf

export KUBECONFIG=$state/kubeconfig
node scripts/run-typescript.js "$here/start.ts"
# One certificate serves the API server and every Ingress.
export NODE_EXTRA_CA_CERTS=$state/tls.crt
# Not by `exec`, because the first process must collect the orphans.
"$@" &
wait $!
