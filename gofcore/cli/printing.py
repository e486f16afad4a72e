"""Text on a terminal of any encoding."""

import sys


def print_any(text: str) -> None:
    """Some terminals lack ± and β, or a name's script."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), flush=True)
