"""Tables of data: reading them as people save them, and joining them."""
