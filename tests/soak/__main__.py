"""The soak: seeded faults against a whole site, and then an audit. Run it as root with `make soak`."""

import argparse
import asyncio
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_INSIDE = "SANTULAN_TEST_SOAK_NAMESPACE"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="KIND", help="only the kinds whose names hold one of these words")
    options = parser.parse_args()
    if os.geteuid():
        sys.exit("The soak needs root, because it mounts small disks in order to fill them.")
    if _INSIDE not in os.environ:  # Its disks and ports exist only in these namespaces, and vanish with them.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("SANTULAN_")}
        command = ["unshare", "--mount", "--net", sys.executable, "-m", "tests.soak", *sys.argv[1:]]
        os.execvpe(command[0], command, environment | {_INSIDE: "1"})

    from tests.soak.run import soak
    from tests.support.needs import program

    subprocess.run([program("ip"), "link", "set", "lo", "up"], check=True)
    folder = Path(tempfile.mkdtemp(prefix="santulan-soak-"))
    print(f"Seed {options.seed}. The log is {folder / 'santulan.log'}", flush=True)
    asyncio.run(soak(folder, options.faults, options.seed, options.only))


if __name__ == "__main__":
    main()
