"""The event-driven kernel, which takes every scenario that a file can describe.

Its input is a block of `Requests`, from `source` or from a log. All that is random about a
request after it arrives comes from its key, so a run is a function of its requests alone. Two
policies, or a run with and without one request, can thus be compared on the very same traffic.

`records` lays out the system and the state, `steps` follows a request through its life, and
`engine` makes runs of them.
"""
