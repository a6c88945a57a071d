"""Erlang's formulas by their textbook recursions, as an outside check."""

import math


def erlang_b(load, servers):
    refused = 1.0
    for n in range(1, servers + 1):
        refused = load * refused / (n + load * refused)
    return refused


def erlang_servers(load, limit):
    servers, refused = 0, 1.0
    while refused > limit:
        servers += 1
        refused = load * refused / (servers + load * refused)
    return servers


def erlang_c_service_level(load, servers, within):
    """The share that start within a time, which is counted in holding times."""
    refused = erlang_b(load, servers)
    waiting = servers * refused / (servers - load * (1 - refused))
    return 1 - waiting * math.exp(-(servers - load) * within)
