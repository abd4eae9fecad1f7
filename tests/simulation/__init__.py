"""The whole daemon under a seeded simulation. `python -m tests.simulation SEED` tells one story."""
