"""The ledger's file: Davis's (1988, section 7.4) robust trie, whose characters are the names in a path."""
