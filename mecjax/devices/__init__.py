"""Where a job runs: the choice of engine and devices, chunks, and the way there and back."""
