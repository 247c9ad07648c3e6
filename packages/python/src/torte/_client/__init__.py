"""The implementation of the client's operations.

`arguments` and `calls` run on callers' threads. `client`, `tasks` and `latch` pass work between
those and the Loop's thread, which owns the rest.
"""
