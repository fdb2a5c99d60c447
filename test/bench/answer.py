# The least that a --pipe command can do.
import json
import sys

for line in sys.stdin:
    print(json.dumps({"id": json.loads(line)["id"], "ok": True}), flush=True)
