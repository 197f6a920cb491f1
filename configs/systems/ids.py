"""A Maelstrom node that gives out ids: its own name, and a count.

With a file's path as its argument, it keeps the count there.
"""

import json
import sys
from pathlib import Path


def main(store: Path | None) -> None:
    count = len(store.read_bytes()) if store and store.exists() else 0
    for line in sys.stdin:
        message = json.loads(line)
        request = message["body"]
        reply = {"type": request["type"] + "_ok", "in_reply_to": request["msg_id"]}
        if request["type"] == "generate":
            count += 1
            if store:
                with store.open("ab") as tally:
                    tally.write(b"|")
            reply["id"] = f"{message['dest']}-{count}"
        answer = {"src": message["dest"], "dest": message["src"], "body": reply}
        print(json.dumps(answer), flush=True)


main(Path(sys.argv[1]) if sys.argv[1:] else None)
