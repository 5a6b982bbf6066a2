"""What travels between a client and a node: the definitions, and how to read and write them."""
