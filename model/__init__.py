"""What a loss system is: traffic, capacity, policies, and the files that describe them."""
