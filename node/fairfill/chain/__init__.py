"""One copy of the ledger: its blocks, keys, receipts and snapshots, created and recovered."""
