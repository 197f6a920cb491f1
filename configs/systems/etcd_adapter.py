"""Turns tickline's lin-kv requests into calls on the etcd member beside it.

With --serializable, reads are answered by that member alone.
"""

import base64
import json
import sys
import threading
from http.client import HTTPConnection, HTTPException
from typing import Any

Json = dict[str, Any]

# Maelstrom's codes. Only after UNKNOWN may the operation have happened.
UNAVAILABLE, UNKNOWN, NO_SUCH_KEY, DIFFERS = 11, 13, 20, 22
SERIALIZABLE = "--serializable" in sys.argv
PRINTING = threading.Lock()


def encode(value: Any) -> str:
    return base64.b64encode(json.dumps(value).encode()).decode()


def call(method: str, arguments: Json) -> Json:
    connection = HTTPConnection("127.0.0.1", 2379, timeout=5)
    try:
        connection.request("POST", f"/v3/kv/{method}", json.dumps(arguments))
        response = connection.getresponse()
        answer: Json = json.load(response)
    finally:
        connection.close()
    if response.status != 200:
        raise HTTPException(answer)
    return answer


def perform(request: Json) -> Json:
    kind, key = request["type"], encode(request.get("key"))
    if kind == "read":
        found = call("range", {"key": key, "serializable": SERIALIZABLE}).get("kvs")
        if not found:
            return {"type": "error", "code": NO_SUCH_KEY}
        value = json.loads(base64.b64decode(found[0]["value"]))
        return {"type": "read_ok", "value": value}
    if kind == "write":
        call("put", {"key": key, "value": encode(request["value"])})
    if kind == "cas":
        test = {"key": key, "target": "VALUE", "value": encode(request["from"])}
        put = {"requestPut": {"key": key, "value": encode(request["to"])}}
        if not call("txn", {"compare": [test], "success": [put]}).get("succeeded"):
            return {"type": "error", "code": DIFFERS}
    return {"type": f"{kind}_ok"}


def serve(message: Json) -> None:
    try:
        reply = perform(message["body"])
    except ConnectionRefusedError:
        reply = {"type": "error", "code": UNAVAILABLE}
    except (OSError, HTTPException, ValueError) as error:
        reply = {"type": "error", "code": UNKNOWN, "text": str(error)}
    reply["in_reply_to"] = message["body"]["msg_id"]
    answer = {"src": message["dest"], "dest": message["src"], "body": reply}
    with PRINTING:
        print(json.dumps(answer), flush=True)


for line in sys.stdin:
    threading.Thread(target=serve, args=[json.loads(line)], daemon=True).start()
