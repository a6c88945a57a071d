"""Reading request logs as people save them."""
