"""A KV prefix cache: prompts that begin alike share the pages computed for that beginning, across
every process of the cluster. prefix-cache.mts uses the same keys, and so shares these pages.

    python examples/prefix_cache.py
"""

from hashlib import sha256

import torte

MODEL = "toy-model"
PAGE_TOKENS = 4
PAGE_BYTES = 64 * 1024
TTL_MS = 10 * 60_000

SYSTEM = "You are a patient baker . Answer briefly , and give weights in grams please ."
PROMPTS = [
    f"{SYSTEM} How long does a Sacher torte bake ?",
    f"{SYSTEM} How long does a sponge cake keep ?",
    f"{SYSTEM} How long does a Sacher torte bake ?",
]


def page_keys(tokens: list[str]) -> list[str]:
    """A page depends on every token before it, so its key hashes the previous page's hash with its
    own tokens. A last page that is not full is not cached.
    """
    keys = []
    digest = ""
    for end in range(PAGE_TOKENS, len(tokens) + 1, PAGE_TOKENS):
        text = " ".join([digest, *tokens[end - PAGE_TOKENS : end]])
        digest = sha256(text.encode()).hexdigest()
        keys.append(torte.key("examples", "kv", MODEL, digest))
    return keys


def compute(key: str, page: memoryview) -> None:
    """Stands in for the model's prefill, which is the work that the cache saves."""
    page[:] = (key.encode() * (PAGE_BYTES // len(key) + 1))[:PAGE_BYTES]


def prefill(store: torte.Store, prompt: str) -> None:
    keys = page_keys(prompt.split(" "))
    pages = [torte.alloc(PAGE_BYTES) for _ in keys]

    # A batch shares one round trip to the Master. A miss gives None.
    found = store.batch_get_into(keys, pages)
    hits = found.index(None) if None in found else len(keys)

    for key, page in zip(keys[hits:], pages[hits:], strict=True):
        compute(key, page)
    store.batch_put(keys[hits:], pages[hits:], ttl_ms=TTL_MS)

    digest = sha256(b"".join(pages)).hexdigest()
    print(f"{hits} pages reused, {len(keys) - hits} computed, KV {digest[:12]}")


with torte.connect() as store:
    for prompt in PROMPTS:
        prefill(store, prompt)
