"""`serve --play`: a new chain that runs the blocks of a scenario, or of a stored chain."""
