"""The rows of bench/cluster, and the etcd and members that they run on."""
