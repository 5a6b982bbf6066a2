"""Assets that exist only as debt against collateral."""
