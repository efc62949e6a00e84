"""Put a run's weights into the package, with the command that made them."""

import argparse
import shutil

from jaxeon.training.checkpoint import Checkpoint
from jaxeon.training.stored import WEIGHTS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help="the run's folder")
    parser.add_argument("command", help="the command that made it")
    parser.add_argument("--into", type=type(WEIGHTS), default=WEIGHTS)
    parser.add_argument("--name", help="of the policy (default: the agent's)")
    args = parser.parse_args()
    checkpoint = Checkpoint.read(args.run).weights_only(command=args.command)
    folder = args.into / (args.name or checkpoint.run["agent"]) / checkpoint.run["scenario"]["name"]
    shutil.rmtree(folder, ignore_errors=True)
    checkpoint.write(folder)
    print(folder)


if __name__ == "__main__":
    main()
