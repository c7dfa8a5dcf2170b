"""The inner level: simulator forms, random streams, blocks, executors and checkpoints."""
