"""Request logs: reading them as people save them."""
