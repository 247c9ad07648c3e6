"""For each line `TRANSPORT TIER FROM TO`, copies a key and says what each transport moved."""

import sys

import torte

for line in sys.stdin:
    transport, tier, source, target = line.split()
    with torte.connect(sys.argv[1], transports=[transport], timeout_ms=90_000) as store:
        store.put(target, store.get(source), **{"dram_replicas": 0, f"{tier}_replicas": 1})
        moved = store.bytes_by_transport()
    print(",".join(f"{name}={count}" for name, count in moved.items() if count), flush=True)
