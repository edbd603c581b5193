"""Print centerwise's times beside its peers':  python -m benchmarks [SUITE ...]"""

import sys

from benchmarks.suites import SUITES

if __name__ == "__main__":
    by_name = {suite.__name__: suite for suite in SUITES}
    if not set(sys.argv[1:]) <= set(by_name):
        sys.exit(f"The suites are: {', '.join(by_name)}")
    print("| Job | centerwise | Peak memory | Peer | Peer ÷ centerwise |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
