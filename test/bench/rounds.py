"""The other end of `Stage.player`."""

import json
import sys


def play(one_round):
    for line in sys.stdin:
        print(f"round {json.dumps(one_round(json.loads(line)))} end", flush=True)
