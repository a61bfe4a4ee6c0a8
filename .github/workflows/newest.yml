name: Newest JAX and Polars

# We lean on XLA's habits and on two unstable features of Polars, so we want to hear of a change
# before our users do.
on:
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.x"
      - run: make .venv/ready
      - run: .venv/bin/python -m pip install --upgrade --pre jax jaxlib optax polars
      - run: make test
      - if: ${{ !cancelled() }}
        run: make test-gpu-programs
