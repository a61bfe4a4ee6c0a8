"""`python -m mecjax`."""

from mecjax.cli.start import main

if __name__ == "__main__":
    main()
