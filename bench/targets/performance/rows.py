"""The rows, in the page's order."""
from . import csr, peers, shell, tpcc, workloads

ROWS = [
    peers.MICRO, peers.READ_ONLY, peers.COUNTER, tpcc.PEERS, peers.OPEN, shell.ROW, csr.ROW,
    peers.CLIENTS,
    workloads.MATRIX, workloads.STORAGE, tpcc.PLACES, tpcc.HYBRID, workloads.SMALLBANK,
    workloads.YCSB, workloads.SYNC,
]
