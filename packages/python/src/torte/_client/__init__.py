"""What operations do. `arguments` and `calls` run on callers' threads; `client`, `tasks` and
`latch` are the border; the rest belongs to the thread of a Loop.
"""
