"""The look-ahead kernel, for systems that lose a refused request at once.

In such a system a request starts when it arrives or never, so the time at which it would leave is
known before it is admitted. A departure matters only to the first arrival after it, and in a block
of arrivals drawn ahead that one can be looked up. There is then no list of events to keep in order,
and the work per request does not grow with the capacity, the classes or the resources.

`blocks` serves a block of requests, and `engine` makes runs of them.
"""
