#!/usr/bin/env python
"""The same as the `caipe` command."""

from caipe.cli import main

if __name__ == "__main__":
    main()
