# The least that a --pipe command can do.
import json
import sys

for line in sys.stdin:
    sys.stdout.write(json.dumps({"id": json.loads(line)["id"], "ok": True}) + "\n")
    sys.stdout.flush()
