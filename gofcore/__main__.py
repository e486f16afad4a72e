import sys

from gofcore.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
