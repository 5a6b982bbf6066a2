"""Tables of a chain, from a node, a stored chain or a scenario, as CSV, JSON Lines or Parquet."""
