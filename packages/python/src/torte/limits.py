"""The limits that Python's side keeps. The rest are in native/client/limits.h."""

DEFAULT_MASTER = "127.0.0.1:7400"

MAX_REQUESTS_PER_BATCH = 65_536
MAX_KEPT_STATUSES = 100_000
MAX_KEPT_REQUEST_STATUSES = 1_000_000
MAX_TIMEOUT_MS = 2**31 - 1
