"""The Python client's end of driver.ts. It translates names, and nothing else."""

import base64
import dataclasses
import json
import re
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import torte

NEVER_WAITS = re.compile(r"async|queryTask|cancelTask")
RENAMED = {"del": "delete", "asyncDel": "async_delete"}

stores: list[torte.Store] = []
held: list[bytearray] = []
lock = threading.Lock()


def snake_case(name: str) -> str:
    return re.sub("[A-Z]", lambda capital: f"_{capital[0].lower()}", name)


def camel_case(name: str) -> str:
    return re.sub("_(.)", lambda word: word[1].upper(), name)


def decode(fields: dict[str, Any]) -> object:
    if "base64" in fields:
        return bytearray(base64.b64decode(fields["base64"]))
    if "held" in fields:
        return held[fields["held"]]
    named = {snake_case(name): value for name, value in fields.items()}
    return torte.TransferRequest(**named) if "opcode" in named else named


def encode(value: Any) -> object:
    if isinstance(value, bytearray):
        return {"base64": base64.b64encode(value).decode()}
    if isinstance(value, torte.TorteError):
        fields = {"code": value.code, "message": str(value), "version": value.version}
    elif dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        fields = value._asdict()
    elif isinstance(value, list | tuple | Iterator):
        return [encode(each) for each in value]
    else:
        return value
    return {camel_case(name): encode(each) for name, each in fields.items() if each is not None}


def index_in(items: list[Any], item: object) -> int:
    with lock:
        items.append(item)
        return len(items) - 1


OWN: dict[str, Callable[..., object]] = {
    "connect": lambda **options: index_in(stores, torte.connect(**options)),
    "key": torte.key,
    "hold": lambda data: {"held": index_in(held, data)},
    "bytesOf": lambda memory: memory,
    "overwrite": lambda memory, data: memoryview(memory).__setitem__(slice(None), data),
}


def run(id: int, store: int, method: str, args: list[Any]) -> None:
    options = args.pop() if args and isinstance(args[-1], dict) else {}
    try:
        call = OWN.get(method) or getattr(stores[store], RENAMED.get(method, snake_case(method)))
        line = json.dumps({"id": id, "result": encode(call(*args, **options))})
    except torte.TorteError as error:
        line = json.dumps({"id": id, "error": encode(error)})
    except Exception:
        line = json.dumps({"id": id, "error": {"message": traceback.format_exc()}})
    with lock:
        print(line, flush=True)


def main() -> None:
    for line in sys.stdin.buffer:
        call = json.loads(line, object_hook=decode)
        if NEVER_WAITS.match(call["method"]):
            run(**call)
        else:
            threading.Thread(target=run, kwargs=call, daemon=True).start()


if __name__ == "__main__":
    main()
