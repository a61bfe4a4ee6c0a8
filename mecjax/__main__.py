"""`python -m mecjax`."""

from mecjax.cli.app import main

if __name__ == "__main__":
    main()
