"""Copies "source" to "copy" with a release's Python client, and prints what each call gave."""

import json
import sys

import torte


def main(master: str, transport: str) -> None:
    with torte.connect(master, transports=[transport]) as store:
        data = store.get("source")
        assert data is not None
        version = store.put("copy", data, flush="eager")
        assert store.batch_get(["copy", "absent"]) == [data, None]
        store.replicate("copy", dram_replicas=2)
        refusal = None
        try:
            store.put("copy", data, if_version=0)
        except torte.TorteError as error:
            refusal = error.code
        deleted = store.delete("source")
        store.sync()
        stat = store.stat("copy")
        assert stat is not None
        report = {
            "version": version,
            "refusal": refusal,
            "deleted": deleted,
            "keys": [entry.key for entry in store.list()],
            "exists": store.exists(["source", "copy"]),
            "copies": stat.dram_replicated,
        }
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
