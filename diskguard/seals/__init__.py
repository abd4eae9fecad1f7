"""Checksums of users' files: taking them, reading them again, and the ledger that keeps them."""
