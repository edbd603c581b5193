"""The command, as a process of its own."""

import gc

from centerwise._cli.main import main


def start() -> None:
    # Importing the libraries makes many objects and little garbage, so frequent collections only cost time.
    gc.set_threshold(200_000)
    try:
        main()
    finally:
        gc.freeze()  # nor is there any point in a last one


if __name__ == "__main__":
    start()
